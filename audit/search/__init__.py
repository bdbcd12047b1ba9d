"""Train the contenders, and race them against honest play."""
