"""The rank-ordered logit."""
