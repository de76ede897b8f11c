"""Rigol DS1000Z, MSO5000 and DHO oscilloscopes."""
