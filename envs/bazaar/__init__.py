"""The bazaar. See `repgym.envs.bazaar_v0`."""
