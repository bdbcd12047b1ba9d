"""Run a user's file or module, keep the copy that ran, and say where it failed."""

from repgym.envs.user_code.loading import Code, code_at, code_of, load_code, reading_code_once
from repgym.envs.user_code.modules import cause_of, read_source

__all__ = [
    "Code",
    "cause_of",
    "code_at",
    "code_of",
    "load_code",
    "read_source",
    "reading_code_once",
]
