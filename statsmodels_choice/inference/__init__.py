"""Quantities derived from the parameters, with their standard errors and intervals."""
