"""The command that opens the bench window."""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from .common import DEFAULT_RESULTS, BenchOption, RelaySettingsOption, ResultsOption, SeedOption

app = typer.Typer()


@app.command()
def gui(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="A case, a plan, or one or two records to open."),
    ] = None,
    bench: BenchOption = "sim",
    results: ResultsOption = DEFAULT_RESULTS,
    seed: SeedOption = 0,
    relay_settings: RelaySettingsOption = None,
    end: Annotated[
        str | None, typer.Option("--end", metavar="S|R", help="Play only this end of the line.")
    ] = None,
) -> None:
    """Open the bench window."""
    from importlib.metadata import entry_points

    window = next(iter(entry_points(group="hiltest.gui")), None)
    if window is None:
        raise InputError("the window's package, hiltest_gui, is not installed; reinstall hiltest")
    status = window.load()(
        files or (),
        bench=bench,
        results=results,
        seed=seed,
        relay_settings=relay_settings,
        end=end and end.upper(),
    )
    raise typer.Exit(status)
