"""Plan files, and the shots that they stand for."""
