"""Audit peer-to-peer reputation mechanisms against adversaries that learn.

The API is in `repgym.envs`, `repgym.agents`, `repgym.training` and `repgym.audit`. This module
holds only `__version__`.
"""

__version__ = "0.3.0"
__all__ = ["__version__"]
