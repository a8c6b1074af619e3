"""The checked problem of plain arrays, and what is needed to judge a solution."""
