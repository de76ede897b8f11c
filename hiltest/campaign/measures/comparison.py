"""Two runs or two elements, paired case by case."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...results import Results
from ...results.pages import percent
from ...signals import Array
from .formulas import Spread, spread
from .requirements import plural
from .statistics import Tally
from .verdict import Summary, summarise


@dataclass(frozen=True, eq=False)
class Comparison:
    """A pair is the same end in the same case. Its times are from arrival."""

    names: tuple[str, str]
    elements: tuple[str, str]
    summaries: tuple[Summary, Summary]
    times_us: Array
    """A row for A and one for B, a column per pair; NaN where it did not operate."""
    energies_a2s: Array
    """Likewise."""
    margins_us: Array
    """Per pair: a smaller difference is within the uncertainty, and a tie."""
    unpaired: tuple[int, int]
    """The trials of each side that the other did not have."""

    @property
    def pairs(self) -> int:
        """How many there are."""
        return len(self.margins_us)

    @property
    def a_faster(self) -> int:
        """The pairs in which both operated and A was first."""
        return int((self.times_us[1] - self.times_us[0] > self.margins_us).sum())

    @property
    def b_faster(self) -> int:
        """The pairs in which both operated and B was first."""
        return int((self.times_us[0] - self.times_us[1] > self.margins_us).sum())

    @property
    def ties(self) -> int:
        """The pairs in which both operated, and neither was measurably first."""
        return self._count(True, True) - self.a_faster - self.b_faster

    @property
    def only_a(self) -> int:
        """The pairs in which A operated and B did not."""
        return self._count(True, False)

    @property
    def only_b(self) -> int:
        """The pairs in which B operated and A did not."""
        return self._count(False, True)

    @property
    def neither(self) -> int:
        """The pairs in which neither operated."""
        return self._count(False, False)

    @property
    def difference_us(self) -> Spread | None:
        """A less B, where both operated."""
        return spread(self.times_us[0] - self.times_us[1])

    @property
    def simulated(self) -> bool:
        """Whether either side was."""
        return any(summary.tally.simulated for summary in self.summaries)

    @property
    def headline(self) -> str:
        """One line to show."""
        (a, b), both = self.names, self._count(True, True)
        alone = (
            f"{a} alone operated in {plural(self.only_a, 'pair')}, {b} alone in {self.only_b:,}."
        )
        if not both:
            return f"They never both operated. {alone}"
        return (
            f"Of {plural(both, 'pair')} in which both operated, {a} was faster in"
            f" {percent(self.a_faster / both)} and {b} in {percent(self.b_faster / both)};"
            f" {percent(self.ties / both)} were ties. {alone}"
        )

    def to_json(self) -> dict[str, Any]:
        """What `hiltest compare --json` prints."""
        counts = ("pairs", "a_faster", "b_faster", "ties", "only_a", "only_b", "neither")
        return {
            "a": self.names[0],
            "b": self.names[1],
            "simulated": self.simulated,
            **{key: getattr(self, key) for key in counts},
            "unpaired": self.unpaired,
            "difference_us": self.difference_us and vars(self.difference_us),
        }

    def _count(self, a: bool, b: bool) -> int:
        operated = ~np.isnan(self.times_us)
        return int(((operated[0] == a) & (operated[1] == b)).sum())


def compare(
    results_a: Results,
    results_b: Results,
    *,
    run_a: int | None = None,
    run_b: int | None = None,
    element_a: str = "TRIP",
    element_b: str = "TRIP",
) -> Comparison:
    """Pair the line faults of two runs or two elements. Runs default as in `summarise`."""
    a = summarise(results_a, run_a)
    one_folder = results_a.path.resolve() == results_b.path.resolve()
    b = a if one_folder and run_a == run_b else summarise(results_b, run_b)
    if not one_folder:
        sources = [results.folder.resolve().name for results in (results_a, results_b)]
        sources = (
            [str(results_a.folder), str(results_b.folder)] if len(set(sources)) == 1 else sources
        )
    else:
        sources = ["", ""] if a.run == b.run else [f"run {side.run or 0}" for side in (a, b)]
    names = [
        f"{element} in {source}" if source and element_a != element_b else source or element
        for source, element in zip(sources, (element_a, element_b), strict=True)
    ]
    return pair_up(a, b, (element_a, element_b), (names[0], names[1]))


def pair_up(
    a: Summary,
    b: Summary,
    elements: tuple[str, str],
    names: tuple[str, str],
    group: str | None = None,
) -> Comparison:
    """Repeats of a case pair in the order in which they were fired."""
    sides = list(zip((a.tally, b.tally), elements, strict=True))
    rows = [_trials(tally, element, group) for tally, element in sides]
    shared = [key for key in rows[0] if key in rows[1]]
    if not shared:
        raise InputError("the two sides have no line fault in common; run the same plan for both")
    picked = [
        (*side, [found[key] for key in shared]) for side, found in zip(sides, rows, strict=True)
    ]
    spreads = [np.nan_to_num(tally.column("uncertainty_us")[at]) for tally, _, at in picked]
    return Comparison(
        names,
        elements,
        (a, b),
        np.array([tally.times(name)[at] for tally, name, at in picked]),
        np.array([tally.column(f"energy {name}")[at] for tally, name, at in picked]),
        np.hypot(spreads[0], spreads[1]) + 1e-6,
        (len(rows[0]) - len(shared), len(rows[1]) - len(shared)),
    )


def _trials(tally: Tally, element: str, group: str | None) -> dict[tuple[float, float, int], int]:
    """The row of each (case, end, repeat)."""
    if element not in tally.names:
        raise InputError(f"no contact {element} was watched; there are {', '.join(tally.names)}")
    # For an external fault the quicker operation is no win.
    used = ~np.isnan(tally.column(f"time {element}")) & (tally.column("internal") != 0)
    cases, ends = tally.column("case"), tally.column("end")
    seen: Counter[tuple[float, float]] = Counter()
    rows = {}
    for row in np.flatnonzero(used & tally.in_group(group)).tolist():
        key = (cases[row], ends[row])
        seen[key] += 1
        rows[*key, seen[key]] = row
    return rows
