"""Which attackers to test, the evidence besides the race, and how it all becomes a verdict."""
