"""The performance measures of a run, and its verdict."""
