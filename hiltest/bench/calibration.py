"""The calibration file, and whether it belongs to the bench at hand."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path

from pydantic import AwareDatetime, Field

from ..files import FileModel, VersionedFile
from .instruments import Identity
from .response import Response, nominal_fast, nominal_slow
from .setup import Setup, Wire


class InputCalibration(FileModel):
    """The measured paths to one relay input."""

    wiring: str
    """What it was measured through; see `wiring_of`."""
    slow: Response | None = None
    fast: Response | None = None


class Calibration(VersionedFile):
    """What `hiltest calibrate` measured. Inputs are keyed like S.IA."""

    date: AwareDatetime
    instruments: dict[str, Identity]
    monitor_clock_ppm: float | None = Field(default=None, ge=-1000, le=1000)
    """How fast the monitor's clock runs against the generators' reference."""
    input: dict[str, InputCalibration]

    @property
    def age_days(self) -> float:
        """Since it was measured."""
        return (datetime.now(UTC) - self.date).total_seconds() / 86400

    def mismatch(self, setup: Setup, identities: Mapping[str, Identity]) -> str | None:
        """Why it is not for this bench, if it is not. New firmware is no reason."""
        for name, then in self.instruments.items():
            now = identities.get(name)
            if now is None or (now.model, now.serial) != (then.model, then.serial):
                return f"it was made with {name} = {then}, but that is now {now or 'absent'}"
        wires = {wire.label: wiring_of(wire) for wire in setup.wires()}
        for label, measured in self.input.items():
            if wires.get(label, measured.wiring) != measured.wiring:
                return f"the wiring of {label} has changed since it was made"
        return None


def wiring_of(wire: Wire) -> str:
    """The facts of the bench file on which an input's calibration depends."""
    path = wire.path
    parts = [":".join(port) if port else "-" for port in (wire.slow, wire.fast, wire.monitor)]
    corners = (path.filter.low_hz, path.filter.high_hz) if path.filter else (0, 0)
    numbers = (path.slow_gain, path.fast_gain or 0, path.monitor_gain or 0, *corners)
    return " ".join([*parts, *(f"{number:.6g}" for number in numbers)])


def calibration_path(bench_file: Path) -> Path:
    """bench.toml is calibrated in bench.calibration.toml."""
    return bench_file.with_name(f"{bench_file.stem}.calibration.toml")


def is_calibrated(wire: Wire, calibration: Calibration | None) -> bool:
    """Whether this input's paths were measured."""
    return calibration is not None and wire.label in calibration.input


def slow_response(wire: Wire, calibration: Calibration | None) -> Response:
    """As measured, or else nominal."""
    measured = calibration.input.get(wire.label) if calibration else None
    return measured.slow if measured and measured.slow else nominal_slow(wire)


def fast_response(wire: Wire, calibration: Calibration | None) -> Response:
    """As measured, or else nominal."""
    measured = calibration.input.get(wire.label) if calibration else None
    return measured.fast if measured and measured.fast else nominal_fast(wire)
