"""Models from measured frequency responses."""
