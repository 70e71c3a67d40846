"""Samples that are not random."""
