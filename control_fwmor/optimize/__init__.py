"""The descent and its starts. It sees the model and the weights through samples alone."""
