"""What users' programs rely on: the public names, the options and the JSON keys."""

import contextlib
import inspect
import io
import json
import re
from importlib import import_module
from pathlib import Path

import typer

from hiltest.cli import build_app, main

# None stands for the module's __all__.
PUBLIC = {
    "hiltest": None,
    "hiltest.campaign": None,
    "hiltest.closed_loop": None,
    "hiltest.code_files": "code_loaded_by",
    "hiltest.jobs": None,
    "hiltest.line_import": None,
    "hiltest.settings.profiles": "load_profile Profile",
    "hiltest.views": None,
    "hiltest.network": None,
    "hiltest.record": None,
    "hiltest.relay": None,
    "hiltest.results": None,
    "hiltest.sequence": None,
    "hiltest.sequence.openhtf_plug": "BenchPlug",
    "hiltest.errors": "HiltestError InputError LimitError BenchFault InstrumentError StorageError"
    " Aborted UnsafeState HiltestWarning",
    "hiltest.signals": "Stimulus Waveform Trace Nameplate ENDS INPUTS",
    "hiltest.bench.steps": "Step line_steps step_stimulus",
    "hiltest.bench.instruments": "FastSource SampledSource StateSource ExternalSource Monitor"
    " ContactInput RelayLink Connection Identity SourceLimits State RelayEvent EventSummary"
    " WaveTrigger",
    "hiltest.files": "FileModel validate",
    "hiltest.sim.ports": "Emulator",
}
PLAN = 'case = "cases/ag-fault.toml"\n[sweep]\ntype = ["AG", "BC"]\nlocation_pu = [0.2, 0.7]\n'
STATES = "[[state]]\nduration_ms = 60\nS.V1 = 66.4\n[[state]]\nduration_ms = 30\nS.IA = 40\n"
SETTINGS = "NFREQ,60\nCTRW,400\nPTR,2000\nLL,99\nLLUNIT,km\nTWLPT,335\nTD21MP,0.7\nTD21MG,0.7\n"
SETTINGS += "FID,SEL-T400L\nVNOM,115\nZ1MAG,9\nZ1ANG,85\nZ0MAG,27\nZ0ANG,75\n"
# In this order, in an empty folder.
COMMANDS = (
    "init .",
    "demo",
    "shot cases/ag-fault.toml --bench model",
    "steps --travel-us 547 --bench model",
    "synth cases/ag-fault.toml --out fault",
    "info fault/S.cfg",
    "analyze fault/S.cfg fault/R.cfg --length-km 161 --travel-us 547.27",
    "convert fault/S.cfg short.cfg --start-ms 300 --rate-hz 10000",
    "play short.cfg --bench model",
    "check",
    "calibrate",
    "safe",
    "filter --lowpass-hz 500 --highpass-hz 500",
    "campaign plan.toml --bench model --workers 1",
    "compare hiltest-results --element TRIP --element Z1",
    "export hiltest-results --csv shots.csv",
    "run manufacturing --bench model --serial 1",
    "report hiltest-results",
    "production hiltest-results",
    "import relay.hdr --out line.toml",
    "hold S.VA=66.4@0 --seconds 0.05 --bench model",
    "ramp S.IA --from 2 --to 6 --step 2 --dwell-ms 30 --until S.OC --bench model",
    "states states.toml --bench model",
    "characteristic cases/ag-fault.toml --angle-deg 80 --resolution-pct 5 --bench model",
    "shot cases/ag-fault.toml --closed-loop --bench model",
)
# Their keys are the user's data, or a stored file's, which has its own tests.
OPAQUE = ("stimulus", "setup", "calibration", "simulation", "parameters", "input", "instruments")


def run_json(*words):
    """A command's exit status and JSON."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main([*map(str, words), "--json"])
    return status, json.loads(out.getvalue())


def public_objects():
    for module_name, names in PUBLIC.items():
        module = import_module(module_name)
        for name in names.split() if names else module.__all__:
            yield module_name, name, getattr(module, name)


def names():
    """Every public name and member, with the arguments of what can be called."""
    found = {}
    for module_name, name, value in public_objects():
        found[f"{module_name}.{name}"] = _arguments(value)
        if inspect.isclass(value):
            for member, inner in _members(value).items():
                found[f"{module_name}.{name}.{member}"] = _arguments(inner)
    return found


def _members(cls):
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("hiltest")]
    members = {name: value for base in ours for name, value in vars(base).items()}
    for fields in ("__dataclass_fields__", "model_fields"):
        members |= dict.fromkeys(getattr(cls, fields, ()))
    return {k: v for k, v in members.items() if not k.startswith("_") and k != "model_config"}


def _arguments(value):
    value = getattr(value, "__func__", value)
    if not callable(value):
        return None
    try:
        given = list(inspect.signature(value).parameters.values())
    except ValueError:
        return None
    named = [p for p in given if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "positional": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        "keyword": [p.name for p in named if p.kind == p.KEYWORD_ONLY],
        "required": [p.name for p in named if p.default is p.empty],
    }


def options(command=None, prefix="hiltest"):
    """The same for each command, with its options as the keywords."""
    command = command or typer.main.get_command(build_app())
    flags = [p for p in command.params if p.opts[0].startswith("-")]
    places = {p: f"#{n}" for n, p in enumerate(p for p in command.params if p not in flags)}
    found = {
        prefix: {
            "positional": list(places.values()),
            "keyword": [flag for p in flags for flag in (*p.opts, *p.secondary_opts)],
            "required": [places.get(p, p.opts[0]) for p in command.params if p.required],
        }
    }
    for name, inner in getattr(command, "commands", {}).items():
        found |= options(inner, f"{prefix} {name}")
    return found


def json_keys():
    """Runs `COMMANDS` in the current folder. The export's columns count as its keys."""
    Path("plan.toml").write_text(PLAN)
    Path("states.toml").write_text(STATES)
    Path("relay.hdr").write_text(SETTINGS)
    found = {}
    for line in COMMANDS:
        status, printed = run_json(*line.split())
        assert status == 0, (line, printed)
        found[line.split()[0] + " --closed-loop" * ("--closed-loop" in line)] = sorted(
            set(_paths(printed))
        )
    found["export columns"] = Path("shots.csv").read_text("utf-8-sig").splitlines()[0].split(",")
    return found


def _paths(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from _paths(item, f"{prefix}[]")
    elif isinstance(value, dict):
        for key, inner in value.items():
            # Elements and inputs, whose names come from the bench.
            path = f"{prefix}.{'NAME' if re.fullmatch('[A-Z0-9]{2,}', key) else key}".lstrip(".")
            yield path
            if key not in OPAQUE:
                yield from _paths(inner, path)
