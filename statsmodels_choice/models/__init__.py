"""The model classes: their base, and a folder for each family."""
