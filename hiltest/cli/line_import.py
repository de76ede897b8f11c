"""`hiltest import`: a line file from the relays' own settings."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from .common import JsonOption, bench_from_options, note, print_json, print_table

if TYPE_CHECKING:
    from ..line_import import MissingValue

app = typer.Typer()
_COLUMNS = {
    "length_km": "Length km",
    "travel_us": "Travel µs",
    "ct_ratio": "CT",
    "vt_ratio": "VT",
    "r1_ohm": "R1 Ω",
    "x1_ohm": "X1 Ω",
    "r0_ohm": "R0 Ω",
    "x0_ohm": "X0 Ω",
}


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


@app.command("import")
def import_(
    out: Annotated[Path, _option("CASE", "The line file to write.")],
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE [FILE]", help="The SEL settings of S, then those of R."),
    ] = None,
    bench: Annotated[
        str | None, _option("BENCH", "Read the settings over this bench's links.", "--bench")
    ] = None,
    relay: Annotated[list[str] | None, _option("NAME", "In an .rdb: S's relay, then R's.")] = None,
    group: Annotated[int | None, _option("N", "The setting group.")] = None,
    length_unit: Annotated[str | None, _option("km|mi", "The unit of the setting LL.")] = None,
    length: Annotated[str | None, _option("TEXT", 'The length, such as "87 mi".')] = None,
    travel_us: Annotated[float | None, _option("US", "A wave's time from end to end.")] = None,
    speed_pu: Annotated[float | None, _option("PU", "Or its speed, as a share of light's.")] = None,
    frequency_hz: Annotated[float | None, _option("HZ", "The nominal frequency.")] = None,
    voltage_kv: Annotated[float | None, _option("KV", "The voltage, phase to phase.")] = None,
    ct_ratio: Annotated[str | None, _option("RATIO", "Such as 1200:5.")] = None,
    vt_ratio: Annotated[str | None, _option("RATIO", "Such as 2000.")] = None,
    sir: Annotated[float | None, _option("RATIO", "Source over line impedance.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing line file.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a line file, with each end's intended settings, from SEL relay settings."""
    from ..line_import import import_line, import_line_from_bench

    if bool(files) == bool(bench):
        raise InputError("give one or two settings files, or --bench to read them from the relays")
    if out.resolve() in [file.resolve() for file in files or ()]:
        raise InputError(f"{out} holds the relay's settings; choose another name")
    if out.exists() and not force:
        raise InputError(f"{out} exists; choose another name, or give --force to replace it")
    if travel_us is not None and speed_pu is not None:
        raise InputError("give --travel-us or --speed-pu, not both")
    answers = {"length_unit": length_unit, "length": length, "frequency_hz": frequency_hz}
    answers |= {"travel_us": travel_us, "speed_pu": speed_pu}
    options: dict[str, Any] = {
        "answers": answers | {"ct_ratio": ct_ratio, "vt_ratio": vt_ratio},
        "ask": _ask if sys.stdin and sys.stdin.isatty() and not as_json else None,
        **{"group": group, "voltage_kv": voltage_kv, "sir": sir},
    }
    if bench:
        with bench_from_options(bench, results=None) as opened:
            line = import_line_from_bench(opened, **options)
    else:
        line = import_line(files or (), relays=relay or (), **options)
    line.save(out)
    if as_json:
        print_json({"file": str(out), "relays": line.relays, "assumed": line.assumed})
        return
    print(f"{line.case.name or 'The line'}, in primary ohms:")
    print_table(
        ("End", "Relay", *_COLUMNS.values()),
        [
            (end, found["model"], *(f"{found[key]:.5g}" for key in _COLUMNS))
            for end, found in line.relays.items()
        ],
    )
    print("\nCheck these before you test:", *(f"- {one}" for one in line.assumed), sep="\n")
    print(f"\nWritten to {out}. Next: hiltest run commissioning --case {out} --bench sim-field")


def _ask(missing: "MissingValue") -> str | None:
    note(missing.question)
    return sys.stdin.readline().strip() or None
