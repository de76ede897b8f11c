"""Cases, and the solver that turns one into signals for both ends of the line."""

from .case import Case, example_case, load_case, save_case, tower_example
from .case_facts import (
    Ray,
    fault_resistance_ohm,
    fault_times_s,
    first_wave_a,
    reflections,
    remaining_voltage_pu,
)
from .solver import solve

__all__ = [
    "Case",
    "Ray",
    "example_case",
    "fault_resistance_ohm",
    "fault_times_s",
    "first_wave_a",
    "load_case",
    "reflections",
    "remaining_voltage_pu",
    "save_case",
    "solve",
    "tower_example",
]
