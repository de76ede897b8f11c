"""`hiltest sim serve`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from .common import JsonOption, RelaySettingsOption, SeedOption, note, print_json

app = typer.Typer()
sim = typer.Typer(help="Run a simulated bench in a process of its own.", no_args_is_help=True)
app.add_typer(sim, name="sim")


@sim.command()
def serve(
    folder: Annotated[
        Path, typer.Option("--dir", metavar="DIR", help="For bench.toml and terminals/.")
    ],
    seed: SeedOption = 0,
    kind: Annotated[str, typer.Option(help="sim, sim-cmc, sim-scope or sim-field.")] = "sim",
    stopwatch_us: Annotated[
        float | None,
        typer.Option(min=0, max=1e7, help="Relays that trip this long after the first wave."),
    ] = None,
    stations: Annotated[
        bool, typer.Option("--stations", help="Two substations: bench-S.toml and bench-R.toml.")
    ] = False,
    defect: Annotated[
        list[str] | None, typer.Option(metavar="NAME:END", help="Plant a mistake.")
    ] = None,
    relay_settings: RelaySettingsOption = None,
    as_json: JsonOption = False,
    current_circuit: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A SPICE netlist for every current input's network."),
    ] = None,
    voltage_circuit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The same for every voltage input.")
    ] = None,
    probes_together: Annotated[
        bool,
        typer.Option(
            "--probes-together", help="All probes on one conductor, to rehearse a deskew."
        ),
    ] = False,
) -> None:
    """Serve emulated instruments on loopback until stopped, to be used like a real bench."""
    from ..bench.safety import signals_request
    from ..benches import installation_from
    from ..sim.netlist import load_network
    from ..sim.serve import serving

    installation = installation_from(relay_settings, defect or ())
    netlists = {"A": current_circuit, "V": voltage_circuit}
    circuits = {unit: load_network(file) for unit, file in netlists.items() if file}
    stopped: list[bool] = []
    with (
        signals_request(lambda: stopped.append(True)),
        serving(
            folder,
            kind,
            seed,
            installation,
            stopwatch_us,
            stations=stations,
            circuits=circuits,
            probes_together=probes_together,
        ) as files,
    ):
        if as_json:
            print_json({"simulated": True, "benches": list(map(str, files))})
        note(f"Ready: --bench {' and '.join(map(str, files))}. Ctrl-C stops.")
        while not stopped:
            time.sleep(0.05)
