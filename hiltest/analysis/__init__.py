"""Fault analysis of records: arrival, fault type, location and the picture."""
