"""Questions that take more than one audit, or other work. `engine.py` says how to add one."""
