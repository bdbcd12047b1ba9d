"""Audit a grid of settings, to map where a mechanism holds."""
