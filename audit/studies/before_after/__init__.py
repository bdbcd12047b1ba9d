"""Audit two scenarios, and set them side by side."""
