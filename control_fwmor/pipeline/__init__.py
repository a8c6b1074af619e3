"""The five steps of a reduction. `steps` has them in order."""
