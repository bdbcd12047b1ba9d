"""What several games share: parameters, rules and base classes."""
