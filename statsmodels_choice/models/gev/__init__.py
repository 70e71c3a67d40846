"""The generalised extreme value model for a generator that the user writes."""
