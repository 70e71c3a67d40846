"""From a fitted model and a sample to forecasts for a population."""

from .margins import fit_margins
from .synthesis import synthesize

__all__ = ["fit_margins", "synthesize"]
