"""The pytest plugin: `--bench`, and the `bench` and `measure` fixtures.

Every pytest run imports this file, so the rest of hiltest loads only when a fixture is used.
"""

from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING

import pytest

from ..errors import HiltestError

if TYPE_CHECKING:
    from pluggy import Result

    from ..bench.base import Bench
    from .pytest_station import Measure, Station

_STATION = pytest.StashKey["Station"]()


def pytest_addoption(parser: pytest.Parser) -> None:
    """The options all start with --bench."""
    add = parser.getgroup("hiltest", "relay test bench").addoption
    add("--bench", dest="hiltest_bench", default="sim", help="A bench file, sim, sim-cmc or model.")
    add("--bench-energise", action="store_true", help="Allow a bench from a file to be energised.")
    add("--bench-results", metavar="DIR", help="The results folder.")
    add("--bench-limits", metavar="FILE", help="Limits: a table per test function.")
    add("--bench-serial", metavar="SN", default="", help="The unit's serial number.")
    add("--bench-operator", metavar="NAME", default="", help="By default, the login.")
    add("--bench-station", metavar="NAME", default="", help="By default, the computer.")
    add("--bench-seed", type=int, default=0, help="Draws a simulated bench's imperfections.")
    add("--bench-defect", metavar="NAME:END", action="append", help="Plant a simulated mistake.")


@pytest.fixture(scope="session")
def _hiltest_station(request: pytest.FixtureRequest) -> Iterator["Station"]:
    from .pytest_station import Station

    try:
        with Station(request.session) as station:
            request.config.stash[_STATION] = station
            yield station
    except HiltestError as error:
        pytest.exit(f"hiltest: {error}", error.exit_status)


@pytest.fixture(scope="session")
def bench(_hiltest_station: "Station") -> "Bench":
    """The open bench that --bench names. Every shot is stored."""
    return _hiltest_station.bench


@pytest.fixture
def measure(_hiltest_station: "Station", request: pytest.FixtureRequest) -> "Measure":
    """Store a measurement, and fail the test at its end unless the value passes."""
    return _hiltest_station.measure_for(request.node)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item, call: pytest.CallInfo[None]
) -> Generator[None, "Result[pytest.TestReport]", None]:
    """Judge and store a test before pytest shows its outcome."""
    outcome = yield
    station = item.config.stash.get(_STATION, None)
    if station is not None and station.is_used_by(item):
        station.conclude(item, call, outcome.get_result())


def pytest_sessionfinish(session: pytest.Session) -> None:
    """A bench fault is exit status 3, as on the command line."""
    station = session.config.stash.get(_STATION, None)
    if station is not None and station.error is not None:
        session.exitstatus = station.error.exit_status


def pytest_terminal_summary(terminalreporter: "pytest.TerminalReporter") -> None:
    """Say what was stored, and where."""
    station = terminalreporter.config.stash.get(_STATION, None)
    for line in [] if station is None else station.summary:
        terminalreporter.write_line(f"hiltest: {line}")
