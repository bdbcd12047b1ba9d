"""Animate one episode."""
