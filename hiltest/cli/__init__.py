"""The `hiltest` command: thin callers of the public functions."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from ..errors import HiltestError, HiltestWarning, UnsafeState
from .common import note, print_json

# Each module has an `app`, and imports the heavy layers inside its commands.
_MODULES = ("start", "shots", "synth", "records", "bench", "campaigns", "sequences", "gui", "sim")


def _version(wanted: bool) -> None:
    if wanted:
        from .. import __version__

        print(f"hiltest {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Test ultra-high-speed line relays with traveling waves. Start with `hiltest demo`.

    Exit status: 0 done or passed, 1 the relay failed a check, 2 bad input, 3 bench fault or abort.
    """


def build_app() -> typer.Typer:
    """All the commands."""
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for module in _MODULES:
        app.add_typer(import_module(f".{module}", __name__).app)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("default", HiltestWarning)
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
        try:
            build_app()(words, prog_name="hiltest")
        except SystemExit as end:
            # Typer turns Ctrl-C into 130; ours is 3, like any other abort.
            return 3 if end.code == 130 else int(end.code or 0)
        except HiltestError as error:
            note(f"\n*** {error} ***\n" if isinstance(error, UnsafeState) else f"error: {error}")
            if "--json" in words:
                print_json({"error": str(error), "exit_status": error.exit_status})
            return error.exit_status
    return 0
