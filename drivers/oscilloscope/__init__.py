"""What the oscilloscope drivers and their emulators share."""
