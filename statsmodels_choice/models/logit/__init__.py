"""The conditional logit. Its kernel, which all families share, is in `kernels`."""
