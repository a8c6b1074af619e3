"""Measuring, comparing and plotting reduced models."""
