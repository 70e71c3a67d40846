import numpy as np
import pandas as pd
import pytest
from scipy import special

import statsmodels_choice as smc
from statsmodels_choice.exceptions import ChoiceWarning, DataError, SpecificationError

from ...contract import Contract, Entry
from ...references import assert_agrees
from ...tools import assert_close, assert_recovers, attributes, shared_data, simulated

logit, latent = smc.ConditionalLogit.from_formula, smc.LatentClassLogit.from_formula


class TestContract(Contract):
    entry = Entry(
        smc.LatentClassLogit,
        {"panel": "id", "shared": ["Intercept", "z"], "membership": "~ z"},
        {
            "x[class1]": 1.5,
            "x[class2]": -1.0,
            "price[class1]": -0.8,
            "price[class2]": -1.5,
            "member:Intercept[class2]": -0.8,
            "member:z[class2]": 0.5,
        },
        cases=600,
    )


def test_swissmetro_agrees_with_larch():
    options = {"base": "sm", "available": "available", "panel": "id"}
    res = latent("choice ~ time + cost", shared_data("swissmetro"), **options).fit()
    table = {
        "Intercept[train][class1]": (-1.8774945, 0.1225632),
        "Intercept[car][class2]": (-0.2694171, 0.1169802),
        "time[class1]": (-2.4775415, 0.1090981),
        "cost[class2]": (0.1466135, 0.0887479),
        "member:Intercept[class2]": (-1.3012522, 0.0965438),
    }
    assert_agrees(res, -4318.839822, table)


def test_against_two_logits_by_hand():
    data = attributes(12, ragged=0.2)
    res = latent("choice ~ x + price | 0", data, panel="id", membership="~ z", shared="price")
    res = res.results_at([1, -0.5, -1, 0.3, 0.8])
    second = special.expit(0.3 + 0.8 * data.z)
    one, two = (logit("choice ~ x + price | 0", data).predict([x, -0.5]) for x in (1, -1))
    assert_close(res.predict(), (1 - second) * one + second * two)
    prior = second.groupby(data.id).first()
    paths = [(p**data.choice).groupby(data.id).prod() for p in (one, two)]
    total = (1 - prior) * paths[0] + prior * paths[1]
    assert_close(res.model.loglikeobs(res.params), np.log(total))
    posterior = prior * paths[1] / total
    assert_close(res.posterior()["class2"], posterior)
    assert_close(res.predict(history=True), one + data.id.map(posterior) * (two - one))
    assert_close(res.individual_params()["x"], 1 - 2 * posterior)
    assert_close(res.individual_params()["sd[x]"], 2 * np.sqrt(posterior * (1 - posterior)))
    assert res.class_shares().estimate["class2"] == pytest.approx(prior.mean())
    assert res.wtp("price").estimate.to_dict() == {"x[class1]": 2, "x[class2]": -2}


@pytest.fixture(scope="module")
def three():
    truth = [-1.5, -0.5, 2, -1, 0, -2.5, -0.5, -1]
    data = attributes(2400, per_person=8)
    data = simulated(
        smc.LatentClassLogit, "choice ~ x + price | 0", data, truth, classes=3, panel="id"
    )
    return latent("choice ~ x + price | 0", data, classes=3, panel="id"), truth


def test_classes_are_ordered_by_size_from_any_start(three):
    model, truth = three
    res = model.fit()
    assert_recovers(res, pd.Series(truth, model.exog_names))
    assert res.class_shares().estimate.is_monotonic_decreasing and res.optima.starts.sum() == 5
    swapped = model.fit([0, -2.5, 2, -1, -1.5, -0.5, 0.5, 1])
    assert_close(swapped.params, res.params, 1e-6)
    assert_close(swapped.bse, res.bse, 1e-5)
    named = model.fit_constrained(
        {"x[class1]": 0}, swapped.params.to_numpy()[[4, 5, 2, 3, 0, 1, 6, 7]]
    )
    assert named.class_shares().estimate.idxmin() == "class1"


def test_the_table_of_classes_finds_their_number(three):
    table = three[0].compare_classes([1, 2, 3, 4], starts=3)
    assert table.bic.idxmin() == 3 and table.llf.is_monotonic_increasing
    assert list(table.parameters) == [2, 5, 8, 11] and 0.8 < table.entropy[3] < 1


def test_a_class_that_empties():
    data = simulated(smc.ConditionalLogit, "choice ~ x | 0", attributes(800, per_person=20), [1])
    with pytest.warns(ChoiceWarning) as caught:
        res = latent("choice ~ x | 0", data, panel="id").fit([1, -3, 0])
    assert any("empt" in str(warning.message) for warning in caught)
    assert "'class2'" in str(res.summary())


def test_a_class_whose_choices_are_certain():
    data = simulated(smc.ConditionalLogit, "choice ~ x | 0", attributes(400, per_person=10), [0.3])
    best = data.x == data.groupby("case").x.transform("max")
    data["choice"] = np.where(data.id < 10, best, data.choice)
    with pytest.warns(ChoiceWarning) as caught:
        res = latent("choice ~ x | 0", data, panel="id").fit()
    assert any("'x[class2]' seems to run away" in str(warning.message) for warning in caught)
    assert res.mle_retvals["iterations"] < 60


def test_bad_input():
    data = attributes(8)
    with pytest.raises(DataError, match="'price' in membership= varies within a person"):
        latent("choice ~ x", data, membership="~ z + price")
    for options, message in [
        ({"classes": 0}, "whole number"),
        ({"shared": ["y"]}, "shared=: 'y'"),
        ({"shared": ["x", "Intercept"]}, "do not differ"),
    ]:
        with pytest.raises(SpecificationError, match=message):
            latent("choice ~ x", data, **options)


def test_replicates_and_optima_number_their_classes_as_the_fit_does():
    """The classes are of one size, so numbering by size would swap them half of the time."""
    options, truth = {"panel": "id"}, [0.2, -2, 1.5, -0.4, 0]
    data = attributes(900, "abc", per_person=6)
    data = simulated(smc.LatentClassLogit, "choice ~ x + price | 0", data, truth, **options)
    model = smc.LatentClassLogit.from_formula("choice ~ x + price | 0", data, **options)
    res = model.fit(starts=1)
    assert (res.bootstrap(16, seed=0).std / res.bse).max() < 1.6
    tied = model.fit_constrained("price[class1] <= price[class2]", starts=1)
    drawn = tied.bootstrap(4, seed=0).params
    assert (drawn["price[class1]"] < drawn["price[class2]"]).all()
