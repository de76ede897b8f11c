"""From relays' own settings to a line file. See docs/settings.md."""

from .importer import ImportedLine, import_line, import_line_from_bench
from .missing import MissingValue

__all__ = ["ImportedLine", "MissingValue", "import_line", "import_line_from_bench"]
