"""The game of bans under a rule that each episode draws, for the suite's second version."""
