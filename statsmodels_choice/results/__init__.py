"""The results classes that every model returns, and their tables."""
