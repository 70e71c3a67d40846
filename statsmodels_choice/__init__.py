"""Discrete choice models for statsmodels, with confidence regions for every forecast."""

from . import datasets, diagnostics, exceptions, forecast
from .data.ranks import explode_ranks
from .data.reshape import wide_to_long
from .inference.estimate import Estimate
from .inference.hypothesis import HypothesisTest
from .inference.success import PredictionSuccess
from .models.conditional_logit import ConditionalLogit
from .models.dichotomies import NestedDichotomies
from .models.generator import Generator
from .models.gev import GEV
from .models.heteroskedastic import HeteroskedasticLogit
from .models.latent_class import LatentClassLogit
from .models.mixed_logit import MixedLogit
from .models.nested import CrossNestedLogit, NestedLogit, PairedCombinatorialLogit
from .models.probit import MultinomialProbit
from .models.rank_ordered import RankOrderedLogit
from .models.universal import UniversalLogit
from .results.dichotomies import NestedDichotomiesResults
from .results.latent import LatentClassResults
from .results.mixed import MixedResults
from .results.nested import NestedResults
from .results.probit import ProbitResults
from .results.results import ChoiceResults
from .sampling.alternatives import sample_alternatives
from .sampling.conditional import Cosslett, ManskiMcFadden
from .sampling.efficiency import design_efficiency
from .sampling.pooled import PooledSetLogit, PooledSetResults
from .sampling.population import EstimatedPopulation, KnownPopulation
from .sampling.results import ChoiceBasedResults
from .sampling.wesml import WESML

__version__ = "0.1.0"

load = ChoiceResults.load

__all__ = [
    "GEV",
    "WESML",
    "ChoiceBasedResults",
    "ChoiceResults",
    "ConditionalLogit",
    "Cosslett",
    "CrossNestedLogit",
    "Estimate",
    "EstimatedPopulation",
    "Generator",
    "HeteroskedasticLogit",
    "HypothesisTest",
    "KnownPopulation",
    "LatentClassLogit",
    "LatentClassResults",
    "ManskiMcFadden",
    "MixedLogit",
    "MixedResults",
    "MultinomialProbit",
    "NestedDichotomies",
    "NestedDichotomiesResults",
    "NestedLogit",
    "NestedResults",
    "PairedCombinatorialLogit",
    "PooledSetLogit",
    "PooledSetResults",
    "PredictionSuccess",
    "ProbitResults",
    "RankOrderedLogit",
    "UniversalLogit",
    "datasets",
    "design_efficiency",
    "diagnostics",
    "exceptions",
    "explode_ranks",
    "forecast",
    "load",
    "sample_alternatives",
    "wide_to_long",
]
