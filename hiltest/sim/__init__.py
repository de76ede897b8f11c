"""The simulated bench between the emulators and the relays. The controller cannot import it."""
