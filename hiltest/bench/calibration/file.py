"""The calibration file, and whether it belongs to the bench at hand."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from statistics import median

from pydantic import AwareDatetime, Field

from ...files import FileModel, VersionedFile
from ..instruments import Identity
from ..setup import Setup, Wire
from .monitor import MonitorResponse
from .response import Response, nominal_fast, nominal_slow

# The measured gain over the stated one.
GAINS = (0.85, 1.15)
# An unstated network takes a share of the waves, and the slow path vouches for the monitor.
COUPLED_GAINS = (0.6, 1.4)
# The words of `wiring_of` that give the monitor's channel and gain.
_OF_MONITOR = (2, 5)


class InputCalibration(FileModel):
    """The measured paths to one relay input."""

    wiring: str
    """What it was measured through; see `wiring_of`."""
    slow: Response | None = None
    fast: Response | None = None
    monitor: MonitorResponse | None = None
    """What was taken out of both responses. Format 1 took nothing out."""

    def mismatch(self, wire: Wire) -> str | None:
        """Why these are not the paths of `wire`. A monitor may be taken away afterwards."""
        then, now = self.wiring.split(), wiring_of(wire).split()
        if not wire.monitor:
            then, now = ([x for k, x in enumerate(w) if k not in _OF_MONITOR] for w in (then, now))
        if then != now:
            return f"the wiring of {wire.label} has changed since it was made"
        if wire.monitor and self.monitor and not self.monitor.is_as_stated_for(wire):
            return f"the data or the deskew of {wire.label}'s monitor has changed since it was made"
        for port, measured, fast in ((wire.slow, self.slow, False), (wire.fast, self.fast, True)):
            # The plan trusts this gain, so a false one could drive a relay beyond its limit.
            if port and not (measured and plausible_gain(measured, wire, fast)):
                return f"its gain from {':'.join(port)} to {wire.label} cannot have been measured"
        return None


class Calibration(VersionedFile):
    """What `hiltest calibrate` measured. Inputs are keyed like S.IA."""

    format: int = Field(default=2, ge=1)
    date: AwareDatetime
    instruments: dict[str, Identity]
    monitor_clock_ppm: float | None = Field(default=None, ge=-1000, le=1000)
    """How fast the monitor's clock runs against the generators' reference."""
    timebases: dict[str, str] = {}
    """What the monitor and the generators were locked to for that figure; empty if free."""
    level_pct: float | None = None
    input: dict[str, InputCalibration]

    @property
    def age_days(self) -> float:
        """Since it was measured."""
        return (datetime.now(UTC) - self.date).total_seconds() / 86400

    def mismatch(self, setup: Setup, identities: Mapping[str, Identity]) -> str | None:
        """Why it is not for this bench, if it is not. New firmware is no reason."""
        for name, timebase in self.timebases.items():
            if name in setup.instrument and (setup.instrument[name].timebase or "") != timebase:
                return f"the timebase of {name} has changed since it was made"
        for wire in setup.wires():
            measured = self.input.get(wire.label)
            if measured is None:
                if wire.monitor and wire.driven:
                    return f"{wire.label} has been wired since it was made"
                continue
            if why := measured.mismatch(wire):
                return why
            for name, _ in filter(None, (wire.slow, wire.fast, wire.monitor)):
                then, now = self.instruments.get(name), identities[name]
                if then is None or (now.model, now.serial) != (then.model, then.serial):
                    return f"it was made with {name} = {then or 'nothing'}, but that is now {now}"
        return None


def wiring_of(wire: Wire) -> str:
    """The facts of the bench file on which an input's calibration depends."""
    path = wire.path
    parts = [":".join(port) if port else "-" for port in (wire.slow, wire.fast, wire.monitor)]
    corners = (path.filter.low_hz, path.filter.high_hz) if path.filter else (0, 0)
    numbers = (path.slow_gain, path.fast_gain or 0, path.monitor_gain or 0, *corners)
    return " ".join([*parts, *(f"{number:.6g}" for number in numbers)])


def plausible_gain(measured: Response, wire: Wire, fast: bool) -> bool:
    """Further from the bench file than this, either it or the wiring is wrong."""
    least, most = COUPLED_GAINS if fast and wire.slow and not wire.path.filter else GAINS
    return least <= measured.gain / (nominal_fast if fast else nominal_slow)(wire).gain <= most


def calibration_path(bench_file: Path) -> Path:
    """bench.toml is calibrated in bench.calibration.toml."""
    return bench_file.with_name(f"{bench_file.stem}.calibration.toml")


def is_calibrated(wire: Wire, calibration: Calibration | None) -> bool:
    """Whether this input's paths were measured."""
    return calibration is not None and wire.label in calibration.input


def slow_response(wire: Wire, calibration: Calibration | None) -> Response:
    """As measured, or else nominal with the delay of the source's measured channels."""
    inputs = calibration.input if calibration else {}
    paths = {label: measured.slow for label, measured in inputs.items() if measured.slow}
    if wire.label in paths:
        return paths[wire.label]
    # Left at zero, it would turn an unmonitored voltage against the calibrated currents.
    delay_us = median(path.delay_us for path in paths.values()) if paths else 0.0
    return nominal_slow(wire).model_copy(update={"delay_us": delay_us})


def fast_response(wire: Wire, calibration: Calibration | None) -> Response:
    """As measured, or else nominal."""
    measured = calibration.input.get(wire.label) if calibration else None
    return measured.fast if measured and measured.fast else nominal_fast(wire)


def monitor_response(wire: Wire, calibration: Calibration | None) -> MonitorResponse:
    """The monitor as the calibration took it, or else as the bench file states it."""
    if measured := calibration.input.get(wire.label) if calibration else None:
        return measured.monitor or MonitorResponse()
    return MonitorResponse.stated_for(wire)
