import matplotlib.pyplot as plt
import pytest

import statsmodels_choice as smc

plt.switch_backend("Agg")
pytest.register_assert_rewrite("tests.contract", "tests.tools")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def travel():
    return smc.datasets.travel_mode()


@pytest.fixture(scope="session")
def fishing():
    return smc.datasets.fishing()


@pytest.fixture(scope="session")
def fishing_fit(fishing):
    return smc.ConditionalLogit.from_formula("choice ~ price | income | catch", fishing).fit()
