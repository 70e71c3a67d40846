import numpy as np
import pytest
from scipy import stats

from statsmodels_choice.kernels.draws import SEQUENCES, Draws


def test_halton_is_the_sequence_less_its_first_hundred_points():
    found = Draws("halton", 7, 5, 0).uniform(np.arange(900)).transpose(0, 2, 1).reshape(-1, 5)
    np.testing.assert_allclose(found, stats.qmc.Halton(5, scramble=False).random(6400)[100:])


def test_sobol_points_keep_their_balance():
    draws = Draws("sobol", 64, 6, 3)
    for points in [*draws.uniform([0, 10**9]), draws.common()[:, :64]]:
        assert (np.sort((points * 64).astype(int), axis=1) == np.arange(64)).all()
        assert (np.histogram2d(*points[:2], bins=8, range=[[0, 1]] * 2)[0] == 1).all()


def test_mlhs_has_one_point_in_every_stratum():
    points = Draws("mlhs", 50, 3, 0).uniform([4, 5])
    assert (np.sort((points * 50).astype(int), axis=2) == np.arange(50)).all()


@pytest.mark.parametrize("sequence", sorted(set(SEQUENCES) - {"halton"}))
def test_units_and_dimensions_are_independent_and_uniform(sequence):
    draws = Draws(sequence, 4, 3, 0)
    first = draws.uniform(np.arange(20_000))[..., 0]
    assert stats.kstest(first.ravel(), "uniform").pvalue > 0.01
    assert np.abs(np.corrcoef(np.hstack([first[1:], first[:-1]]).T) - np.eye(6)).max() < 0.03
    np.testing.assert_array_equal(draws.uniform([777])[0, :, 0], first[777])
