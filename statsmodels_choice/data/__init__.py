"""From a table to checked choice sets, and from a formula to design columns."""
