"""Matrix equations and factorizations on plain arrays. Knows nothing of python-control."""
