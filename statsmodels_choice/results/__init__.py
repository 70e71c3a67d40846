"""Results classes, their summary and their saved state."""
