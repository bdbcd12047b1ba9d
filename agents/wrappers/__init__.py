"""Policies that are made of other policies, and a game in which a policy plays some seats."""
