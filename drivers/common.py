"""What every driver needs: its options, its errors, and a second try at switching off."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import TypeVar

import numpy as np

from hiltest.bench.instruments import Connection, SourceLimits
from hiltest.bench.setup import InstrumentSetup
from hiltest.errors import InputError, InstrumentError, warn
from hiltest.files import Model, validate
from hiltest.signals import Array

Result = TypeVar("Result")


def read_options(model: type[Model], connection: Connection) -> Model:
    """The driver's own keys from the bench file."""
    for key in connection.options.keys() - model.model_fields.keys():
        if common := get_close_matches(key, InstrumentSetup.model_fields, 1, 0.8):
            raise bad_setup(connection, f"{key}: unknown key; did you mean {common[0]}?")
    return validate(model, connection.options, connection.name)


def bad_setup(connection: Connection, problem: str) -> InputError:
    """An error in the instrument's table of the bench file."""
    return InputError(f"{connection.name}: {problem}")


def retired(connection: Connection, key: str, fact: str) -> None:
    """Tell the user of an option's value that is still read, but is known to be wrong."""
    warn(f"{connection.name}: {key} is ignored, because {fact}; remove it from the bench file")


def twice(action: Callable[[], Result]) -> Result:
    """Repeat a harmless action that failed: a link may have died unnoticed while idle."""
    try:
        return action()
    except InstrumentError:
        return action()


def check_waveforms(
    connection: Connection, volts: Mapping[str, Array], rate_hz: float, limits: SourceLimits
) -> int:
    """Refuse what a source would clip, or leave standing at its output. Returns the length."""

    def refuse(problem: str) -> InstrumentError:
        return InstrumentError(connection.name, f"cannot play this: {problem}")

    lengths = {len(wave) for wave in volts.values()}
    if len(lengths) != 1:
        raise refuse("it needs one or more waveforms of equal length")
    count = lengths.pop()
    if not 2 <= count <= limits.max_points:
        raise refuse(f"{count} points; it takes 2 to {limits.max_points}")
    if not 0 < rate_hz <= limits.max_rate_hz:
        raise refuse(f"{rate_hz:g} S/s; it reaches {limits.max_rate_hz:g} S/s")
    for channel, wave in volts.items():
        if channel not in connection.channels:
            raise refuse(f"channel {channel} is not wired")
        peak = float(np.abs(wave).max())
        if not peak <= limits.peak_v * (1 + 1e-9):  # NaN fails too
            raise refuse(f"{peak:g} V on channel {channel}; it reaches {limits.peak_v:g} V")
        if max(abs(wave[0]), abs(wave[-1])) > limits.peak_v / 2**16:
            raise refuse(f"channel {channel} does not start and end at zero")
    return count
