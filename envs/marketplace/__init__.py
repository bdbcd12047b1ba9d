"""The marketplace game. See `repgym.envs.marketplace_v0`."""
