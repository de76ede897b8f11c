"""Self-contained HTML pages: no script, and nothing loaded from elsewhere."""

import base64
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from .. import __version__
from ..files import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEMPLATES = Path(__file__).with_name("templates")


def write_page(
    path: str | Path, template: Path, *, title: str, simulated: bool, **context: object
) -> Path:
    """Fill in a template file that extends "base.html", escaping every value."""
    pages = Environment(
        loader=FileSystemLoader([template.parent, _TEMPLATES]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"image": _image, "number": number, "percent": percent, "date": _date}
    pages.globals |= {"version": __version__, "now": datetime.now(UTC)}
    page = pages.get_template(template.name).render(title=title, simulated=simulated, **context)
    write_atomically(path, page.encode(errors="replace"))
    return Path(path)


def number(value: float | None, digits: int = 0, scale: float = 1) -> str:
    """A value times `scale`, or a dash."""
    return "–" if value is None else f"{value * scale:z,.{digits}f}"


def percent(share: float | None) -> str:
    """A share that reads 0 or 100% only when it is exactly that."""
    if share is None:
        return "–"
    return f"{share:.0%}" if share in (0, 1) else f"{min(max(share, 0.001), 0.999):.1%}"


def _image(figure: "Figure") -> str:
    from .figures import render  # Pages without figures are spared matplotlib's import.

    return "data:image/svg+xml;base64," + base64.b64encode(render(figure)).decode()


def _date(time: datetime | None) -> str:
    return "–" if time is None else f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
