"""What only the solution can tell of a case: when poles really interrupt, and the energies."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from ..files import FileModel
from ..signals import Array
from .branches import Action, Nonlinear
from .schedule import Schedule
from .transient import Transient


class Operation(FileModel):
    """A path that began or ceased to conduct."""

    device: str
    """A device of `[[switching]]`, "fault", "flashover-" and its place, or "bypass-1" for the
    first bank's gap or switch."""
    phases: str
    action: Literal["close", "open"]
    time_s: float
    """From inception. For "open", the current zero at which it interrupted."""


class Outcome(FileModel):
    """What happened in a solved case."""

    operations: tuple[Operation, ...] = ()
    fault_energy_j: float = 0
    """Taken by the resistance and the arcs of all faults, so next to nothing for a metallic one."""
    fault_i2t_a2s: float = 0
    """The integral of the squared fault current, in the phase in which it is largest."""
    absorbed_j: dict[str, float] = {}
    """By each varistor and arrester that conducted, such as "varistor-1 A" or "arrester-S B"."""

    def interruptions_s(self, end: str) -> dict[str, list[float]]:
        """Per pole of an end's breaker that opened, each instant at which it interrupted."""
        found: dict[str, list[float]] = {}
        for step in self.operations:
            if (step.device, step.action) == (f"breaker-{end}", "open"):
                found.setdefault(step.phases, []).append(step.time_s)
        return found


class FaultMeter:
    """Integrates the faults' currents, each span from the solution that is best for it."""

    def __init__(self, schedule: Schedule) -> None:
        self.branches = {k: b for k, b in enumerate(schedule.branches) if b.is_fault}
        self.joules = 0.0
        self.squares: dict[int, Array] = {b.port: np.zeros(3) for b in self.branches.values()}

    def add(self, solution: Transient, from_s: float, to_s: float) -> None:
        """Count one span."""
        sampling = solution.grid.sampling()
        first, last = (round((t - solution.start_s) * sampling.rate_hz) for t in (from_s, to_s))
        phases: dict[int, Array] = {}
        for index, branch in self.branches.items() if last > first else ():
            amperes = solution.signal(("current", index), sampling, first, last)
            self.joules += branch.parts.ohms * float(amperes @ amperes) / sampling.rate_hz
            phases[branch.port] = phases.get(branch.port, 0) + np.outer(branch.vector, amperes)
        for port, rows in phases.items():
            self.squares[port] += np.einsum("ij,ij->i", rows, rows) / sampling.rate_hz


def outcome_of(
    schedule: Schedule,
    done: Sequence[Action],
    faults: FaultMeter,
    absorbed: Mapping[Nonlinear, tuple[Array, Array]],
) -> Outcome:
    """Gather what a solution found."""
    joules = {element: float(curve[1][-1]) for element, curve in absorbed.items()}
    return Outcome(
        operations=tuple(
            Operation(
                device=schedule.branches[action.branch].device,
                phases=schedule.branches[action.branch].phases,
                action="open" if action.kind == "cut" else "close",
                time_s=action.time_s,
            )
            for action in done
            if not action.stroke
        ),
        fault_energy_j=faults.joules + sum(j for element, j in joules.items() if element.is_arc),
        fault_i2t_a2s=max((float(each.max()) for each in faults.squares.values()), default=0),
        absorbed_j={element.name: j for element, j in joules.items() if j and not element.is_arc},
    )
