"""Choosing a sample design and an estimator."""
