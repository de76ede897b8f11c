"""The controller: bench file, plan, calibration, the shot and the safe state."""
