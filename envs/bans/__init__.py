"""The game of bans. See `repgym.envs.bans_v0`."""
