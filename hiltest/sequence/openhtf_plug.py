"""An OpenHTF plug for a bench. It needs the `openhtf` extra."""

from typing import Any

from openhtf.core.base_plugs import BasePlug
from openhtf.util.configuration import CONF

from ..bench.result import Shot
from ..benches import BUILT_IN, open_bench
from ..errors import HiltestError, InputError
from ..network import Case
from ..signals import Stimulus
from .loading import load_sequence
from .outcome import SequenceResult
from .runner import run_sequence

CONF.declare("hiltest_bench", "A bench file, or sim, sim-cmc or model.", default_value="sim")
CONF.declare("hiltest_energise", "Allow a bench from a file to be energised.", default_value=False)
CONF.declare("hiltest_results", "The results folder.", default_value="hiltest-results")
CONF.declare("hiltest_seed", "Draws a simulated bench's imperfections.", default_value=0)
CONF.declare("hiltest_defects", "Mistakes to plant in a simulated bench.", default_value=())


class BenchPlug(BasePlug):  # type: ignore[misc]
    """Opens the configured bench for one test, and makes it safe at the end."""

    def __init__(self) -> None:
        # `is True`: a value from the command line may be the text "false".
        energise = CONF.hiltest_energise is True
        if CONF.hiltest_bench not in BUILT_IN and not energise:
            raise InputError(f"set hiltest_energise to let tests energise {CONF.hiltest_bench}")
        self.bench = open_bench(
            CONF.hiltest_bench,
            results=CONF.hiltest_results,
            yes=energise,
            prompt=lambda question: False,
            seed=int(CONF.hiltest_seed),
            defects=CONF.hiltest_defects,
        )

    def fire(self, what: Case | Stimulus, *, fast: bool = True) -> Shot:
        """Fire and store one shot. A bench fault raises, which OpenHTF records as an error."""
        return self.bench.fire(what, fast=fast)

    def run(self, sequence: str, *, limits: str | None = None, **options: Any) -> SequenceResult:
        """Run a sequence, with the options of `run_sequence`. A run with no verdict raises."""
        result = run_sequence(load_sequence(sequence, limits), self.bench, **options)
        if result.exit_status > 1:
            raise HiltestError("; ".join(result.failures))
        return result

    def tearDown(self) -> None:
        """OpenHTF abandons a phase that times out, so stop its shot before closing."""
        self.bench.stop()
        self.bench.close()
