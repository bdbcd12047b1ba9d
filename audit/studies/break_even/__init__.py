"""Find the value of a parameter at which the exact verdict changes."""
