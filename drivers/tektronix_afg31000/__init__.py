"""Tektronix AFG31000 function generators."""
