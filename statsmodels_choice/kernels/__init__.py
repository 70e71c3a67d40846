"""Probabilities and their derivatives: arrays in, arrays out."""
