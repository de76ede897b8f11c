"""Options and output that the commands share. Imports stay light, so that --help is quick."""

import json
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..console import say

if TYPE_CHECKING:
    from ..bench.base import Bench

RELAY_FAILED = 1
DEFAULT_RESULTS = Path("hiltest-results")

BenchOption = Annotated[
    str,
    typer.Option(
        "--bench",
        metavar="BENCH",
        help="A bench file, or sim, sim-cmc, sim-scope, sim-field or model.",
    ),
]
ResultsOption = Annotated[
    Path,
    typer.Option("--results", metavar="DIR", envvar="HILTEST_RESULTS", help="The results folder."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
YesOption = Annotated[
    bool, typer.Option("--yes", help="Energise a bench from a file without asking.")
]
SeedOption = Annotated[
    int, typer.Option("--seed", min=0, help="Draws a simulated bench's imperfections.")
]
TraceOption = Annotated[
    bool, typer.Option("--trace", help="Log every instrument exchange on standard error.")
]
RelaySettingsOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--relay-settings",
        metavar="[END=]FILE",
        help="What the simulated relays hold: a settings file, or an SEL relay's own file or "
        "header. Give it twice for S and for R.",
    ),
]


def print_json(value: dict[str, Any]) -> None:
    """The one object that --json promises."""
    print(json.dumps(value, allow_nan=False, default=str), flush=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A plain table. Cells are shown as they are, never read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = (Column(Text(heading), overflow="fold") for heading in headings)
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*(Text("-" if cell is None else str(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def note(message: str) -> None:
    """Progress and remarks go to standard error, which keeps --json clean."""
    say(message)


def bench_from_options(name: str, *, trace: bool = False, **options: Any) -> "Bench":
    """`open_bench` with the command line's form of --trace."""
    from ..benches import open_bench

    return open_bench(name, trace=note if trace else None, **options)
