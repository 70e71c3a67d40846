import functools
import io
import os
import pickle
import pickletools
import stat

import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc
from statsmodels_choice import saved
from statsmodels_choice.exceptions import DataError, NotAvailableError

from ..tools import assert_close

logit = smc.ConditionalLogit.from_formula


def damped(values):
    return np.sqrt(values)


def reloaded(res, **options):
    file = io.BytesIO()
    res.save(file, **options)
    return smc.load(io.BytesIO(file.getvalue()))


def test_a_file_names_one_function_and_no_class(travel):
    res = logit("choice ~ bs(gcost, df=3) + center(wait) | C(size > 1)", travel).fit()
    codes = [code.name for code, *_ in pickletools.genops(pickle.dumps(res, protocol=4))]
    assert codes.count("STACK_GLOBAL") == codes.count("REDUCE") == 1
    assert b"statsmodels_choice.saved" in pickle.dumps(res)


def test_transforms_levels_and_functions_survive_without_data(travel):
    knots, unit = [60, 120], 10.0  # noqa: F841
    formula = (
        "choice ~ bs(gcost, knots=knots) + standardize(wait) + I(damped(travel) / unit)"
        " | C(size > 1, Sum) + cr(income, df=3, constraints='center')"
    )
    res = logit(formula, travel).fit()
    slim = reloaded(res, remove_data=True)
    assert_close(slim.predict(travel[8:12]), res.predict()[8:12], 1e-12)
    assert (slim.nobs, slim.bic, slim.llnull) == (res.nobs, res.bic, res.llnull)
    assert slim.model.exog is None and res.model.exog is not None


def test_a_function_that_cannot_be_found_again(travel):
    def local(values):
        return values / 10

    res = logit("choice ~ local(wait)", travel).fit()
    for loaded in (reloaded(res), reloaded(reloaded(res))):
        assert str(loaded.summary()) == str(res.summary())
        with pytest.raises(NotAvailableError, match=r"needs 'local', saved as .*local"):
            loaded.predict(travel)


def test_every_kind_of_column_comes_back(travel):
    data = travel.assign(
        case=pd.Timestamp("2020-01-01", tz="Europe/Paris") + pd.to_timedelta(travel.case, "D"),
        alt=pd.Categorical(travel.alt, ["car", "train", "bus", "air"]),
        band=pd.cut(travel.income, [0, 30, 100]),
        month=pd.Period("2020-03", "M"),
        big=pd.array(travel.case + 2**60, dtype="Int64"),
        flag=pd.array([True, None] * 420, dtype="boolean"),
        cell=[[1, 2]] * 840,
    ).set_index(["case", "alt"])
    res = logit("choice ~ wait | band", data, subset=data.income > 5).fit_constrained("wait = -0.1")
    loaded = reloaded(res)
    pd.testing.assert_series_equal(loaded.predict(), res.predict(), check_index_type=False)
    assert list(loaded.shares(by="big").estimate.index) == list(res.shares(by="big").estimate.index)
    assert loaded.bse["wait"] == 0 and loaded.df_resid == res.df_resid


def test_remove_data_leaves_the_model_alone(travel):
    model = logit("choice ~ wait", travel)
    res = model.fit()
    size = len(pickle.dumps(res))
    res.remove_data()
    assert len(pickle.dumps(res)) < size / 10 and model.fit().llf == res.llf


def test_a_failed_save_leaves_the_earlier_file(travel, tmp_path, monkeypatch):
    res, path = logit("choice ~ wait", travel).fit(), tmp_path / "fit.pickle"
    res.save(path, remove_data=True)
    before = path.read_bytes()

    def full_disk(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        res.save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_files_that_are_not_saved_results(travel):
    whole = pickle.dumps(logit("choice ~ wait", travel).fit())
    for content, message in [(b"case,alt\n1,a\n", "does not hold"), (whole[:500], "damaged")]:
        with pytest.raises(DataError, match=message):
            smc.load(io.BytesIO(content))


def test_a_newer_format_asks_for_an_upgrade():
    with pytest.raises(NotAvailableError, match="Upgrade"):
        saved.restore({"version": saved.VERSION + 1})


@pytest.mark.skipif(os.name != "posix", reason="POSIX modes")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_saving_again_keeps_the_permissions(fishing_fit, tmp_path, monkeypatch, mode):
    path, link, seen = tmp_path / "fit.pickle", tmp_path / "latest", []
    path.touch()
    path.chmod(mode)
    link.symlink_to(path)
    monkeypatch.setattr(os, "fsync", lambda file: seen.append(os.fstat(file).st_mode))
    fishing_fit.save(link, remove_data=True)
    assert [stat.S_IMODE(found) for found in (*seen, path.stat().st_mode)] == [mode, mode]
    assert link.is_symlink() and smc.load(path).llf == fishing_fit.llf


def test_a_new_file_gets_the_usual_permissions(fishing_fit, tmp_path):
    (tmp_path / "usual").touch()
    fishing_fit.save(tmp_path / "new", remove_data=True)
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "usual").stat().st_mode


def relative(values, table):
    return values / table.gcost.mean()


class Relative:
    def __init__(self, table):
        self.table = table

    def __call__(self, values):
        return relative(values, self.table)


@pytest.mark.parametrize(
    "term", ["I(gcost / data.gcost.mean())", "relative(gcost, data)", "bound(gcost)", "held(gcost)"]
)
def test_remove_data_leaves_out_a_table_that_the_formula_reaches(travel, term):
    data = travel.assign(name="private", f=3)
    bound, held = functools.partial(relative, table=data), Relative(data)  # noqa: F841
    res = logit(f"choice ~ wait + {term}", data, freq_weights="f").fit()
    res.save(file := io.BytesIO(), remove_data=True)
    assert b"private" not in file.getvalue() and len(file.getvalue()) < 5000
    assert_close(reloaded(res).predict(), res.predict())
    try:
        assert_close(smc.load(io.BytesIO(file.getvalue())).predict(data), res.predict())
    except (NotAvailableError, DataError) as error:
        assert "left out of the file" in str(error) or "from the calling code" in str(error)
