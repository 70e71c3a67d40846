"""Estimators for samples that were drawn by what people chose."""
