"""Train attackers, collect the candidate attacks, and race them against honest play."""
