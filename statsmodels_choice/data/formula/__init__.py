"""From a formula to design columns."""
