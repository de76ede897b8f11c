"""What the window's views of a shot or a record show, as plain values. See docs/views.md."""

from .echoes import CursorDistances, Echo, Lattice, cursor_distances, lattice_of_analysis
from .ends import EndSignals, Samples, end_of_record
from .filtered import filtered_waves, incremental_quantities
from .impedance import LoopImpedances, loop_impedances
from .phasors import Reading, phasors_at
from .shots import (
    ends_of_shot,
    lattice_of_shot,
    loop_iterations,
    open_poles_s,
    reference_settings,
)

__all__ = [
    "CursorDistances",
    "Echo",
    "EndSignals",
    "Lattice",
    "LoopImpedances",
    "Reading",
    "Samples",
    "cursor_distances",
    "end_of_record",
    "ends_of_shot",
    "filtered_waves",
    "incremental_quantities",
    "lattice_of_analysis",
    "lattice_of_shot",
    "loop_impedances",
    "loop_iterations",
    "open_poles_s",
    "phasors_at",
    "reference_settings",
]
