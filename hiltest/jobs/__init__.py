"""A test set's everyday jobs: hold, ramp, states and characteristic. See docs/everyday.md.

Each takes an open bench, and fires ordinary shots on it. `bench.stop()` ends one from any thread.
"""

from .distance import CharacteristicResult, ImpedanceShot, Reach, characteristic
from .holding import HoldResult, hold
from .phasors import read_phasors
from .ramping import RampResult, ramp
from .report import KINDS, characteristic_figure, read_job, write_job_report
from .session import JobProgress, JobResult
from .state_file import load_states, save_states
from .state_table import ContactChange, StateResult, StatesResult, play_states
from .stimulus import PhasorState, states_stimulus
from .zones import Zone, intended_zones

__all__ = [
    "KINDS",
    "CharacteristicResult",
    "ContactChange",
    "HoldResult",
    "ImpedanceShot",
    "JobProgress",
    "JobResult",
    "PhasorState",
    "RampResult",
    "Reach",
    "StateResult",
    "StatesResult",
    "Zone",
    "characteristic",
    "characteristic_figure",
    "hold",
    "intended_zones",
    "load_states",
    "play_states",
    "ramp",
    "read_job",
    "read_phasors",
    "save_states",
    "states_stimulus",
    "write_job_report",
]
