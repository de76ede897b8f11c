"""Which of a record's channels are the line's currents and voltages, and their ratios."""
