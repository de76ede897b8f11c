"""`--bench none`, for a sequence that only reads files: it plays nothing and simulates nothing."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import NoReturn

from ..bench.base import Bench, Finding, Prepared
from ..bench.result import BenchInfo
from ..errors import LimitError
from ..results import Results
from ..signals import Stimulus

NO_BENCH = "none"


class _NoBench(Bench):
    @property
    def info(self) -> BenchInfo:
        return BenchInfo(name=NO_BENCH, simulated=False)

    @property
    def contacts(self) -> Mapping[str, tuple[str, ...]]:
        return {}

    def safe(self) -> None:
        """It has no outputs."""

    def check(self) -> list[Finding]:
        return []

    def calibrate(self) -> NoReturn:
        raise LimitError("it needs a bench")

    def _prepare(self, stimulus: Stimulus, fast: bool) -> NoReturn:
        raise LimitError("it needs a bench")

    def _fire(self, prepared: Prepared, start_at: datetime | None) -> NoReturn:
        raise LimitError("it needs a bench")


def open_no_bench(name: str, *, results: Path | None, **unused: object) -> Bench:
    """Like `open_bench`; only `results` matters."""
    bench = _NoBench()
    if results is not None:
        bench.store = bench.cleanup.enter_context(Results(results))
    return bench
