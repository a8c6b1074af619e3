"""The reduction methods. Each takes a checked problem and returns plain arrays."""
