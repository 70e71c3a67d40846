"""The heteroskedastic logit."""
