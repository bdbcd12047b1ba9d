"""Audit one scenario against every threat."""
