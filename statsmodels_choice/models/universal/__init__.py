"""The universal logit."""
