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
from .operations import Operation, Outcome
from .solver import outcome, solve

__all__ = [
    "Case",
    "Operation",
    "Outcome",
    "Ray",
    "example_case",
    "fault_resistance_ohm",
    "fault_times_s",
    "first_wave_a",
    "load_case",
    "outcome",
    "reflections",
    "remaining_voltage_pu",
    "save_case",
    "solve",
    "tower_example",
]
