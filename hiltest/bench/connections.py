"""Making the driver for each instrument table of a bench file."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..console import Spool
from ..plugins import load_plugin
from .instruments import Connection, Instrument
from .setup import Setup


def spooled(trace: Callable[[str], None] | None, spool: Spool) -> Callable[[str], None] | None:
    """A paused console or a closed pipe must not keep a command, least of all "off", waiting."""
    return (lambda line: spool.submit(partial(trace, line))) if trace else None


def make_driver(
    setup: Setup,
    name: str,
    folder: Path,
    trace: Callable[[str], None] | None,
    prompt: Callable[[str], bool],
) -> Instrument:
    """The driver of one table. It has checked its options, and is not yet connected."""

    def log(line: str) -> None:
        if trace:
            trace(f"{name} {line}")

    given = setup.instrument[name]
    wired = [(role, port.channel) for role, port in setup.ports() if port.instrument == name]
    contacts = tuple(channel for role, channel in wired if role == "contact")
    main = tuple(channel for role, channel in wired if role not in ("contact", "output"))
    connection = Connection(
        name=name,
        address=given.address,
        channels=main or contacts,
        options=given.model_extra or {},
        locked=given.timebase is not None,
        timeout_s=given.timeout_s,
        folder=folder,
        trace=log,
        prompt=prompt,
        contacts=contacts,
        outputs=tuple(channel for role, channel in wired if role == "output"),
        master=name == setup.master,
    )
    instrument: Instrument = load_plugin("drivers", given.driver)(connection)
    return instrument
