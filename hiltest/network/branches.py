"""What attaches to the circuit's ports: switchable branches, nonlinear elements, and actions."""

import math
from typing import Literal, NamedTuple

from .circuit import Rlc
from .events import Fault, Lightning
from .nonlinear import ArcLaw, Law
from .shielding import TOP, StruckTower

Vector = tuple[float, ...]
PHASE: dict[str, Vector] = {"A": (1, 0, 0), "B": (0, 1, 0), "C": (0, 0, 1)}
# A floating star is one branch in each of the two aerial Clarke modes.
_STAR = [tuple(x / math.sqrt(6) for x in (2, -1, -1)), tuple(x / math.sqrt(2) for x in (0, 1, -1))]


class Branch(NamedTuple):
    """One path at a port. Its voltage is `vector` times the port's three voltages."""

    port: int
    vector: Vector
    parts: Rlc
    device: str
    """What it is part of, such as "fault" or "breaker-S"."""
    tower: StruckTower | None = None
    """Set if it runs from its phase to the top of this tower, or from there to remote earth."""

    @property
    def is_fault(self) -> bool:
        """Whether it is a short circuit when closed."""
        return self.device.startswith(("fault", "flashover"))

    @property
    def at_tower(self) -> int:
        """The number of its phase, or `TOP`."""
        return self.vector.index(1) if any(self.vector) else TOP

    @property
    def phases(self) -> str:
        """The phases that it touches."""
        return "".join(phase for phase, weight in zip(PHASE, self.vector, strict=True) if weight)


class Nonlinear(NamedTuple):
    """A varistor, which is a branch that never closes, or an arc in series with closed ones."""

    name: str
    law: Law
    weights: tuple[tuple[int, float], ...]
    """Its input is this sum over branches, of the voltage or for an arc of the current."""

    @property
    def is_arc(self) -> bool:
        """Whether its output is a voltage."""
        return isinstance(self.law, ArcLaw)


class Action(NamedTuple):
    """Something that happens to a branch at `time_s`, or as soon after it as it can.

    "open" waits for a current zero and becomes a "cut". "gap" waits for `level` volts, and
    "overload" for `level` joules in `varistor` and then `delay_s`; both become a "close".
    """

    kind: Literal["close", "cut", "stroke", "open", "gap", "overload"]
    branch: int
    time_s: float
    level: float = 0
    stroke: Lightning | None = None
    varistor: Nonlinear | None = None
    delay_s: float = 0
    induced: tuple[int, ...] = ()
    """The branches that carry what a stroke to a ground wire induces in each phase."""

    @property
    def is_protective(self) -> bool:
        """Whether it only happens if the solution calls for it."""
        return self.kind in ("gap", "overload")


def _between(phases: str) -> Vector:
    return tuple(a - b for a, b in zip(PHASE[phases[0]], PHASE[phases[1]], strict=True))


def fault_vectors(fault: Fault) -> list[Vector]:
    """The branches of a fault, each of which holds its resistance."""
    if fault.type.endswith("G"):
        return [PHASE[phase] for phase in fault.phases]
    return _STAR if fault.type == "ABC" else [_between(fault.type)]


def loop_vector(fault: Fault) -> Vector:
    """The loop whose voltage defines the point on wave."""
    return _between(fault.phases) if len(fault.phases) == 2 else PHASE[fault.phases[0]]
