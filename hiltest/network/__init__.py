"""Cases, and the solver that turns one into signals for both ends of the line."""

from .case import Case, example_case, load_case, save_case
from .solver import solve

__all__ = ["Case", "example_case", "load_case", "save_case", "solve"]
