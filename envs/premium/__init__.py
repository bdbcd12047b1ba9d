"""The premium game. See `repgym.envs.premium_v0`."""
