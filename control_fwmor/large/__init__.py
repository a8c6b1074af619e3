"""Sparse models, down to a small dense stand-in."""
