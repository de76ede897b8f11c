"""`hiltest synth`: a case as COMTRADE files."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import warn
from .common import JsonOption, print_json, print_table
from .outputs import ForceOption, check_record_output

if TYPE_CHECKING:
    from ..network import Outcome

app = typer.Typer()
_VERBS = {"close": "conducts", "open": "interrupts"}


@app.command()
def synth(
    case_file: Annotated[Path, typer.Argument(metavar="CASE", help="A case file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for S.cfg and R.cfg.")],
    primary: Annotated[
        bool, typer.Option("--primary", help="The line's own volts and amperes.")
    ] = False,
    rate_hz: Annotated[
        float | None,
        typer.Option(help="A rate below 1 MHz, for a test set; the signals are filtered to suit."),
    ] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Solve a case and write both ends as COMTRADE."""
    from ..network import Outcome, load_case, solve
    from ..network.export import write_ends
    from ..signals import ENDS

    case = load_case(case_file)
    for end in () if force else ENDS:
        check_record_output(out / f"{end}.cfg")
    began = time.perf_counter()
    stimulus = solve(case, primary=primary)
    solve_s = time.perf_counter() - began
    for message in stimulus.warnings:
        warn(message)
    files = write_ends(stimulus, out, primary=primary, rate_hz=rate_hz)
    arrival_us = {end: time_s * 1e6 for end, time_s in stimulus.arrival_s.items()}
    found = stimulus.description.get("outcome")
    if as_json:
        names = {end: str(path) for end, path in files.items()}
        print_json({"arrival_us": arrival_us, "solve_s": solve_s, "files": names, "outcome": found})
        return
    print(f"{case.title}: solved in {solve_s * 1e3:.0f} ms")
    rows = [(end, f"{arrival_us[end]:.3f}", path) for end, path in files.items()]
    print_table(("End", "Arrival µs", "File"), rows)
    if found:
        _print_outcome(Outcome.model_validate(found))


def _print_outcome(found: "Outcome") -> None:
    if len(found.operations) > 1:
        steps = found.operations
        rows = [(f"{s.time_s * 1e3:.3f}", s.device, s.phases, _VERBS[s.action]) for s in steps]
        print_table(("Time ms", "Path", "Phases", "Event"), rows)
    for name, joules in {"the fault": found.fault_energy_j, **found.absorbed_j}.items():
        if joules >= 1e3:
            print(f"Energy in {name}: {joules / 1e6:.3f} MJ")
