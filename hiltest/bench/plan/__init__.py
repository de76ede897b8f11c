"""From a stimulus to the programs of a bench's sources, within its limits."""
