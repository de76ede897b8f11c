"""The `hiltest` command: thin callers of the public functions."""

import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Annotated

import typer

from ..bench.safety import signals_interrupt
from ..console import SPELL_OUT, STANDARD_ERROR, say
from ..errors import Aborted, HiltestError, HiltestWarning, InputError, UnsafeState
from .common import RELAY_FAILED, print_json
from .modules import MODULES

CTRL_C_STATUS = 130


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
    for module in MODULES:
        app.add_typer(import_module(f".{module}", __name__).app)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    # Before numpy loads: the matrices are small, and waiting threads cost more than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe's code page may lack a character; that must not cost a result.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    with warnings.catch_warnings(), signals_interrupt(exiting=arguments is None):
        warnings.simplefilter("default", HiltestWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            return _run(words)
        except HiltestError as error:
            say(f"\n*** {error} ***\n" if isinstance(error, UnsafeState) else f"error: {error}")
            if "--json" in words:
                with suppress(OSError):
                    print_json({"error": str(error), "exit_status": error.exit_status})
            return error.exit_status
        finally:
            # Outputs are off by now, so a paused console may hold up the last words.
            with suppress(KeyboardInterrupt):
                STANDARD_ERROR.drain(None)


def _run(words: list[str]) -> int:
    try:
        build_app()(words, prog_name="hiltest")
    except SystemExit as end:
        if end.code != CTRL_C_STATUS:
            return _status(end)
    except KeyboardInterrupt:
        pass
    except HiltestError:
        raise
    except OSError as error:
        raise InputError(f"{error.filename or 'a file'}: {error.strerror or error}") from None
    except Exception as error:
        raise _unexpected(error) from None
    raise Aborted("stopped on request; nothing is energised")


def _status(end: SystemExit) -> int:
    """Only a command's own verdict may give status 1, which says that the relay failed."""
    cause, code = end.__context__, end.code or 0
    if isinstance(code, int) and (code != RELAY_FAILED or isinstance(cause, typer.Exit)):
        return code
    if isinstance(cause, BrokenPipeError):
        raise Aborted("the program that was reading the output has gone")
    said = f": {code}" if isinstance(code, str) else ""
    raise Aborted(f"the command was ended before it had a result{said}")


def _unexpected(error: Exception) -> HiltestError:
    if os.environ.get("HILTEST_TRACEBACK"):
        say("".join(traceback.format_exception(error)))
    what = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")[:300]
    return HiltestError(
        f"hiltest met an error that it did not expect ({what}). This says nothing about the "
        "relay. Set HILTEST_TRACEBACK=1 to see where it arose"
    )
