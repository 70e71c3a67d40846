"""The sum over blocks, the optimiser, constraints and covariances."""
