"""The exact solver of one peer's decision process, which ban rules and models share."""
