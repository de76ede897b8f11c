"""The shipped sequences, their limits, and the example files that `hiltest init` copies."""
