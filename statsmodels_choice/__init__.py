"""Discrete choice models for statsmodels, with confidence regions for every forecast."""

from . import datasets, diagnostics, exceptions, forecast
from .data.reshape.ranks import explode_ranks
from .data.reshape.wide import wide_to_long
from .inference.estimate import Estimate
from .inference.hypothesis import HypothesisTest
from .inference.success import PredictionSuccess
from .models.dichotomies.model import NestedDichotomies
from .models.dichotomies.results import NestedDichotomiesResults
from .models.gev.generator import Generator
from .models.gev.model import GEV
from .models.heteroskedastic.model import HeteroskedasticLogit
from .models.latent.model import LatentClassLogit
from .models.latent.results import LatentClassResults
from .models.logit.model import ConditionalLogit
from .models.mixed.model import MixedLogit
from .models.mixed.results import MixedResults
from .models.nested.model import CrossNestedLogit, NestedLogit, PairedCombinatorialLogit
from .models.nested.results import NestedResults
from .models.probit.model import MultinomialProbit
from .models.probit.results import ProbitResults
from .models.ranks.model import RankOrderedLogit
from .models.universal.model import UniversalLogit
from .results.choice import ChoiceResults
from .sampling.alternatives.sampling import sample_alternatives
from .sampling.choice_based.conditional import Cosslett, ManskiMcFadden
from .sampling.choice_based.population import EstimatedPopulation, KnownPopulation
from .sampling.choice_based.results import ChoiceBasedResults
from .sampling.choice_based.wesml import WESML
from .sampling.efficiency.designs import design_efficiency
from .sampling.pooled.model import PooledSetLogit, PooledSetResults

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
