"""Measuring a reach or a pickup: shots either side of the setting, and more only if it is off."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from hiltest.errors import LimitError
from hiltest.sequence import Limit, Reading, Test

from .injection import Injection
from .judging import UNCLEAR, if_visible, omit
from .trials import Scene, Trial, play, ready, rehearse

MOST_SHOTS = 12
# The first two shots lie this far into the tolerance, which leaves room for the bench's error.
_INTO_TOLERANCE = 0.4
_FURTHEST = 8
_UNCALIBRATED_PCT = 10.0

Build = Callable[[Mapping[str, float]], Injection | Scene]
"""The shot that tries a level at each of these ends."""


@dataclass
class Bracket:
    """What the trials so far say of one relay's threshold, which lies from `low` to `high`."""

    guess: float
    step: float
    """The first two levels are this share either side of the guess."""
    span: tuple[float, float]
    """The levels that can be played."""
    enough: Callable[["Bracket"], bool]
    """Whether a closed bracket is narrow enough."""
    low: float | None = None
    high: float | None = None
    trials: list[tuple[float, Trial]] = field(default_factory=list)

    @property
    def middle(self) -> float | None:
        """The threshold; None if it was not found within the span."""
        return None if self.low is None or self.high is None else (self.low + self.high) / 2

    @property
    def half_width(self) -> float:
        """Its uncertainty."""
        return 0.0 if self.low is None or self.high is None else (self.high - self.low) / 2

    def next_level(self) -> float | None:
        """None once it is finished."""
        if len(self.trials) >= MOST_SHOTS:
            return None
        if self.middle is not None:
            return None if self.enough(self) else self.middle
        tried = self.low or self.high
        if tried is None:
            level = self.guess * (1 - self.step)
        elif len(self.trials) == 1 and self.low:
            level = self.guess * (1 + self.step)
        else:
            stride = 1 + self.step * 2.5 ** len(self.trials) / 1.5
            level = tried * stride if self.low else tried / stride
        level = min(max(level, self.span[0]), self.span[1])
        return None if level == tried else level


def search(
    test: Test,
    brackets: Mapping[str, Bracket],
    build: Build,
    element: str,
    *,
    operates_above: bool,
    together: bool = True,
    rehearsal: bool = False,
) -> None:
    """Narrow each end's bracket. With `together`, one shot tries a level at both ends."""
    for group in [brackets] if together else [{end: one} for end, one in brackets.items()]:
        while levels := {e: level for e, b in group.items() if (level := b.next_level())}:
            try:
                shot = build(levels)
                trial = (
                    rehearse(test, *ready(test, shot)) if rehearsal else play(test, shot, element)
                )
            except LimitError:
                if not any(one.trials for one in group.values()):
                    raise
                break
            for end, level in levels.items():
                one = group[end]
                one.trials.append((level, trial))
                if trial.operated(end, element) == operates_above:
                    one.high = level
                else:
                    one.low = level


@dataclass(frozen=True)
class Threshold:
    """A reach or a pickup, and how to try it. Its error is measured in percent, as `key`."""

    key: str
    subject: str
    element: str
    unit: str
    operates_above: bool
    build: Build
    check: str
    together: bool = True
    artificial: bool = False
    """Its shots are so unlike a fault that a real relay may rightly ignore them all."""


@dataclass(frozen=True)
class Finding:
    """One relay's threshold against its setting."""

    test: Test
    threshold: Threshold
    end: str
    setting: float
    bracket: Bracket
    doubt_pct: float
    """What the bench and the method add to the bracket's width."""

    @property
    def key(self) -> str:
        """Its measurement."""
        return self.threshold.key.format(end=self.end)

    @property
    def error_pct(self) -> float | None:
        """None if no threshold was found."""
        middle = self.bracket.middle
        return None if middle is None else 100 * (middle / self.setting - 1)

    @property
    def uncertainty_pct(self) -> float:
        """At 95%."""
        size = (self.bracket.middle or self.setting) / self.setting
        return math.hypot(100 * self.bracket.half_width / self.setting, self.doubt_pct * size)

    @property
    def verdict(self) -> str:
        """By the limits."""
        error = self.error_pct
        return (
            "fail"
            if error is None
            else _limit(self.test, self.key).judge(error, self.uncertainty_pct)
        )

    @property
    def operates(self) -> bool:
        """Whether it operated in any trial."""
        return any(t.operated(self.end, self.threshold.element) for _, t in self.bracket.trials)

    @cached_property
    def unclear(self) -> str:
        """Why a threshold that does not pass is no fault of the relay's. Empty if it is."""
        if self.verdict == "pass":
            return ""
        threshold, mine = self.threshold, self.bracket.middle
        own = _finding(
            self.test, threshold, self.end, self.setting, self.bracket.span, self.doubt_pct
        )
        brackets, above = {self.end: own.bracket}, threshold.operates_above
        search(
            self.test,
            brackets,
            threshold.build,
            threshold.element,
            operates_above=above,
            rehearsal=True,
        )
        theirs = own.bracket.middle
        if mine is None or theirs is None:
            if mine == theirs and self.operates == own.operates:
                return UNCLEAR
        elif _limit(self.test, self.key).judge(100 * (mine / theirs - 1)) == "pass":
            if own.verdict == "pass" and abs(theirs / self.setting - 1) < own.bracket.step / 2:
                return (
                    f"it is {self.error_pct:+.1f}% off, too near the limit for this bench to tell"
                )
            return UNCLEAR
        bench = self.test.bench
        if threshold.artificial and not self.operates and not bench.simulated:
            return "the relay did not operate for these plain waves, which are no real fault's"
        filtered = bench.setup and any(wire.path.filter for wire in bench.setup.wires())
        slight = abs(self.error_pct or math.inf) < _UNCALIBRATED_PCT
        if filtered and slight and bench.info.calibration is None:
            return "the bench is not calibrated, and the error may be its own"
        return ""

    def record(self, cause: str = "") -> Reading | None:
        """Measure it."""
        threshold, end, bracket = self.threshold, self.end, self.bracket
        if reason := self.unclear:
            omit(self.test, end, self.key, threshold.subject, reason, "cannot be decided")
            return None
        limit, unit = _limit(self.test, self.key), threshold.unit
        nearest = sorted(
            bracket.trials, key=lambda one: abs(one[0] - (bracket.middle or self.setting))
        )
        shown = next((t for _, t in nearest if t.operated(end, threshold.element)), nearest[0][1])
        if bracket.middle is not None:
            doubt = self.setting * self.uncertainty_pct / 100
            found = f"{bracket.middle:.3g} ± {doubt:.2g} {unit}"
        else:
            does = "still operates at" if self.operates else "does not operate, even at"
            found = f"{does} {bracket.low or bracket.high:.3g} {unit}"
        low, high = (self.setting * (1 + (pct or 0) / 100) for pct in (limit.min, limit.max))
        expected = f"{self.setting:.3g} {unit} ({low:.3g} to {high:.3g})"
        point = shown.point(
            end,
            threshold.subject,
            threshold.element,
            expected=expected,
            found=found,
            check=threshold.check,
        )
        shots = dict.fromkeys(
            [*point.shots, *(t.shot.id for _, t in nearest if t.shot and t.shot.id)]
        )
        if not cause:
            cause = f"{threshold.subject} is set wrongly at end {end}"
            if not self.operates:
                cause = f"{threshold.element} is off or not wired at end {end}"
        return self.test.measure(
            self.key,
            self.error_pct,
            self.uncertainty_pct,
            cause=cause,
            point=point.model_copy(update={"shots": tuple(shots)}),
        )


def _limit(test: Test, key: str) -> Limit:
    return test.limit(key) or Limit(min=-5, max=5)


def _step(test: Test, key: str) -> float:
    limit = _limit(test, key)
    tolerance = min(abs(pct) for pct in (limit.min, limit.max, 50) if pct is not None) / 100
    return max(_INTO_TOLERANCE * tolerance, 1e-3)


def _finding(
    test: Test,
    threshold: Threshold,
    end: str,
    setting: float,
    span: tuple[float, float],
    doubt_pct: float,
) -> Finding:
    """One that is still to be searched."""
    step = _step(test, threshold.key.format(end=end))

    def enough(bracket: Bracket) -> bool:
        width = bracket.half_width / max(setting, bracket.middle or 0)
        return width < {"pass": 1.5, "fail": 1.1, "marginal": 0.2}[finding.verdict] * step

    finding = Finding(
        test, threshold, end, setting, Bracket(setting, step, span, enough), doubt_pct
    )
    return finding


def find(
    test: Test,
    threshold: Threshold,
    settings: Mapping[str, float],
    spans: Mapping[str, tuple[float, float]] | None = None,
    doubts_pct: Mapping[str, float] | None = None,
) -> dict[str, Finding]:
    """Measure a threshold at these ends. `spans` are the levels that the bench can give."""
    findings: dict[str, Finding] = {}
    for end, setting in settings.items():
        step = _step(test, threshold.key.format(end=end))
        low, high = (spans or {}).get(end, (0.0, math.inf))
        level = f"{setting:.3g} {threshold.unit}"
        if threshold.unit == "pu" and setting * (1 + step) > high:
            reason = f"a fault at {level} draws less than the least current that the zone needs"
            omit(test, end, threshold.key, threshold.subject, reason, "cannot be decided")
        elif setting * (1 - step) < low or setting * (1 + step) > high:
            reason = f"the bench cannot give the current that a setting of {level} takes"
            omit(test, end, threshold.key, threshold.subject, reason, "not tested")
        else:
            doubt_pct = math.hypot(
                test.parameters["bench_amplitude_pct"], (doubts_pct or {}).get(end, 0)
            )
            span = max(low, setting / _FURTHEST), min(high, setting * _FURTHEST)
            findings[end] = _finding(test, threshold, end, setting, span, doubt_pct)
    with if_visible(test, findings, threshold.key, threshold.subject):
        search(
            test,
            {end: finding.bracket for end, finding in findings.items()},
            threshold.build,
            threshold.element,
            operates_above=threshold.operates_above,
            together=threshold.together,
        )
        return findings
    return {}


def measure(
    test: Test,
    threshold: Threshold,
    settings: Mapping[str, float],
    spans: Mapping[str, tuple[float, float]] | None = None,
) -> None:
    """Find it and record it."""
    for finding in find(test, threshold, settings, spans).values():
        finding.record()
