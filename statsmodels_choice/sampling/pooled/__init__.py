"""The logit for sets that a zone's members chose."""
