"""From a fitted model and a sample to forecasts for a population."""

from .calibration import calibrate
from .clark import ClarkShares, clark_shares
from .margins import fit_margins
from .synthesis import synthesize

__all__ = ["ClarkShares", "calibrate", "clark_shares", "fit_margins", "synthesize"]
