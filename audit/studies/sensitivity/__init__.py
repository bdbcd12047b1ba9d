"""Audit samples of the parameters that are guesses, to see how sure a verdict is."""
