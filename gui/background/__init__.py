"""The code that runs off the window's thread."""
