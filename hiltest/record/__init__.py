"""Records: the type, and the file formats."""
