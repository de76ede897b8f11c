"""`hiltest demo` and `hiltest init`: the first two commands that anyone runs."""

from pathlib import Path
from typing import Annotated

import typer

from .common import (
    DEFAULT_RESULTS,
    JsonOption,
    ResultsOption,
    bench_from_options,
    note,
    print_json,
    print_table,
)
from .shots import HEADINGS, relay_row

app = typer.Typer()


@app.command()
def demo(results: ResultsOption = DEFAULT_RESULTS, as_json: JsonOption = False) -> None:
    """Fire an internal and an external fault on the simulated bench."""
    note("Starting and calibrating the simulated instruments...")
    from ..network import tower_example
    from ..results.figures import save_figure, shot_figure

    internal = tower_example()
    cases = {"internal": internal, "external": internal.with_values({"place": "behind-S"})}
    with bench_from_options("sim", results=results) as bench:
        shots = {name: bench.fire(case) for name, case in cases.items()}
    pictures = {name: results / f"demo-{name}.png" for name in shots}
    for name, shot in shots.items():
        save_figure(shot_figure(shot), pictures[name])
    if as_json:
        dumps = {n: s.model_dump(mode="json", exclude={"bench"}) for n, s in shots.items()}
        print_json({"simulated": True, **dumps, "pictures": list(map(str, pictures.values()))})
        return
    print("SIMULATED: emulated instruments and a generic reference relay.")
    for name, shot in shots.items():
        print(f"\n{name.capitalize()} fault: {shot.stimulus['title']}")
        print_table(HEADINGS, (relay_row(end, relay) for end, relay in shot.relays.items()))
        if shot.scheme_us is not None:
            print(f"Scheme time (the slower relay): {shot.scheme_us:.2f} µs")
    print(f"\nPictures: {', '.join(map(str, pictures.values()))}")
    print("Next: `hiltest init lab` writes examples to edit, and `hiltest gui` opens the window.")


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put them.")],
    as_json: JsonOption = False,
) -> None:
    """Write commented example case, plan and bench files. Existing files are kept."""
    from ..examples import copy_examples

    written, kept = copy_examples(folder)
    if as_json:
        print_json({"written": list(map(str, written)), "kept": list(map(str, kept))})
        return
    print("\n".join([*(f"wrote {path}" for path in written), *(f"kept  {path}" for path in kept)]))
    print(f"Next: hiltest shot {folder / 'cases' / 'ag-fault.toml'}")
