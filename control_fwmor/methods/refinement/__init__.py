"""Descent to a stationary point of the weighted H2 error, and the search for good starts."""
