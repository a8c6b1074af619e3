"""From what users pass to a checked problem of plain arrays, and back."""
