"""Loop shaping, closed-loop weights and controller reduction."""
