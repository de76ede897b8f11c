"""OMICRON CMC test sets, through CM Engine."""
