"""The user's objects, turned into checked arrays and names."""
