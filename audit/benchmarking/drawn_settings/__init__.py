"""The games of the suite's third version, in which each episode draws a setting of another game."""
