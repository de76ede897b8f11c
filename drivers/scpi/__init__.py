"""What the SCPI waveform generators share: the link, the driver and the emulator."""
