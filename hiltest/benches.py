"""Opening a bench by name or file, with its results folder."""

import os
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

from .bench.base import Bench
from .bench.calibration.file import Calibration
from .bench.setup import load_setup
from .bench.wired import WiredBench
from .errors import InputError
from .relay.settings_files import SettingsSource, read_held_settings
from .results import Results
from .signals import ENDS
from .sim.bench import SimulatedBench, calibrated_in_the_lab
from .sim.defects import parse_defects
from .sim.installation import Installation
from .sim.layouts import KINDS
from .sim.model import ModelBench

BUILT_IN = (*KINDS, "model")
# A seed's hidden values never change, so one calibration serves a whole process.
_calibrations: dict[tuple[str, int], Calibration | None] = {}


def ask_in_terminal(question: str) -> bool:
    """Only a typed yes is a yes."""
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    try:
        answer = sys.stdin.readline() if sys.stdin else ""
    except (OSError, ValueError):
        answer = ""
    if not answer:
        print(file=sys.stderr)
    return answer.strip().casefold() in ("y", "yes")


def installation_from(
    relay_settings: SettingsSource | None, defects: Iterable[str]
) -> Installation:
    """The reference relays, from settings in any of the forms that `open_bench` takes."""
    held = None if relay_settings is None else read_held_settings(relay_settings)
    return Installation(held, parse_defects(defects))


def open_bench(
    bench: str | Path = "sim",
    *,
    results: str | Path | Results | None = "",
    yes: bool = False,
    prompt: Callable[[str], bool] | None = None,
    ends: Sequence[str] | None = None,
    trace: Callable[[str], None] | None = None,
    seed: int = 0,
    defects: Iterable[str] = (),
    relay_settings: SettingsSource | None = None,
    pace: float = 0.0,
) -> Bench:
    """Open a built-in bench or a bench file, with its outputs off. Use it in `with`.

    The built-in benches are `sim`, `sim-cmc`, `sim-scope`, `sim-field` and `model`.
    Shots are stored in `results`: by default $HILTEST_RESULTS or ./hiltest-results, and nowhere
    if None. A bench from a file asks through `prompt` before it is first energised, unless
    `yes`. The last four arguments are for the built-in benches; at `pace=1` a shot takes its
    real time. `relay_settings` changes what the simulated relays hold: a file, its tables or a
    `RelaySettings` for both ends, a list of two, or a mapping with the keys S and R.
    """
    played = tuple(end for end in ENDS if end in (ends or ENDS))
    if len(played) != len(set(ends or ENDS)):
        raise InputError(f"the ends are S and R, not {', '.join(ends or ())}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    installation = installation_from(relay_settings, defects)
    for defect in installation.defects:
        if defect.end not in played:
            raise InputError(f"the defect {defect} is at an end that is not played")
    setup = None
    if bench not in BUILT_IN:
        if not Path(bench).exists():
            raise InputError(
                f"{bench}: no such bench file; the built-ins are {', '.join(BUILT_IN)}"
            )
        if installation != Installation():
            raise InputError("defects and relay settings apply to the built-in benches only")
        setup = load_setup(bench)
    with ExitStack() as opening:
        if isinstance(results, str | Path):
            folder = results or os.environ.get("HILTEST_RESULTS") or "hiltest-results"
            results = opening.enter_context(Results(folder))
        opened: Bench
        if setup:
            ask = prompt or ask_in_terminal
            opened = WiredBench(setup, Path(bench), ends=played, yes=yes, prompt=ask, trace=trace)
            opening.enter_context(opened)
        elif bench == "model":
            opened = opening.enter_context(ModelBench(installation, played))
        else:
            simulated = SimulatedBench(str(bench), seed, installation=installation)
            opening.enter_context(simulated)
            facts = {"seed": seed, **installation.describe()}
            wired = WiredBench(
                simulated.setup, ends=played, yes=True, trace=trace, simulation=facts
            )
            opened = opening.enter_context(wired)
            _calibrate_once(wired, str(bench), seed)
            simulated.world.pace = pace
        opened.store = results
        # The bench is made safe first; then the emulators and the database go.
        own = opened.cleanup.pop_all()
        opened.cleanup.enter_context(opening.pop_all())
        opened.cleanup.enter_context(own)
    return opened


def _calibrate_once(bench: WiredBench, kind: str, seed: int) -> None:
    in_field = kind == "sim-field"
    key = "sim-cmc" if in_field else kind, seed
    if key not in _calibrations:
        if not in_field:
            bench.calibrate()
        _calibrations[key] = calibrated_in_the_lab(seed) if in_field else bench.calibration
    bench.calibration = _calibrations[key]
