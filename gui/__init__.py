"""The bench window. Importing this package loads no Qt."""

from collections.abc import Sequence
from pathlib import Path

__all__ = ["main"]


def main(
    files: Sequence[Path] = (),
    *,
    bench: str = "sim",
    results: Path = Path("hiltest-results"),
    seed: int = 0,
    relay_settings: Path | Sequence[Path] | None = None,
    end: str | None = None,
) -> int:
    """Show the window until it is closed, and return the exit status."""
    from .display import require_display

    require_display()
    from .application import run
    from .background.bench_thread import Options

    return run(files, bench, Options(results, seed, relay_settings, end))
