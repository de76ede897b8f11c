"""Running a plan on a bench or on a pool of relay models."""
