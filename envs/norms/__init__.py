"""The norms game. See `repgym.envs.norms_v0`."""
