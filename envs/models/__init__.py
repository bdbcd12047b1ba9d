"""A user's `Model` as a game."""
