"""The search among stable, minimum-phase models that are known only by their gain."""
