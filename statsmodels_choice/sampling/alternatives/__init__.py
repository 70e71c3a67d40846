"""Sampling alternatives from large choice sets."""
