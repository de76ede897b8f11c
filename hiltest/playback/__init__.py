"""From records to a stimulus that a bench can play."""
