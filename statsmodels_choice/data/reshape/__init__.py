"""Wide tables and rankings, in the long form that models take."""
