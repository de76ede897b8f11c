"""The files that `hiltest init` copies."""
