"""The one line that every page works on, and the user's unit of length."""

from pathlib import Path

from PySide6.QtCore import QObject, Signal

from hiltest.network import Case
from hiltest.units import KM_PER_UNIT


class CurrentLine(QObject):
    """The Case page sets it, and the other pages read it."""

    changed = Signal()
    """The case, its name or the unit is new."""
    unit_changed = Signal()

    def __init__(self, unit: str = "km", parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.unit = unit if unit in KM_PER_UNIT else "km"
        self.case: Case | None = None
        """None while the Case page has an error."""
        self.is_example = True
        """Whether it is the packaged line, which describes nobody's relays."""
        self.path: Path | None = None
        """The file that holds the case as it now stands, if one does."""
        self._origin = ""

    def set_case(
        self, case: Case | None, origin: str, is_example: bool = False, path: Path | None = None
    ) -> None:
        """`origin` stands in for the name of a case that has none."""
        self.case, self._origin, self.is_example = case, origin, is_example
        self.path = path
        self.changed.emit()

    def set_unit(self, unit: str) -> None:
        """Show lengths in km or mi from now on."""
        if unit != self.unit and unit in KM_PER_UNIT:
            self.unit = unit
            self.unit_changed.emit()
            self.changed.emit()

    @property
    def km_per_unit(self) -> float:
        """Divide kilometres by this to get the user's unit."""
        return KM_PER_UNIT[self.unit]

    def length(self, km: float, form: str = ".5g") -> str:
        """Such as "87 mi"."""
        return f"{km / self.km_per_unit:{form}} {self.unit}"

    def describe(self, case: Case, origin: str = "") -> str:
        """Any case's line, such as "Line 12 (230 kV, 60 Hz, 87 mi)"."""
        system, length_km = case.system, sum(stretch.length_km for stretch in case.route)
        facts = f"{system.voltage_kv:g} kV, {system.frequency_hz:g} Hz, {self.length(length_km)}"
        return f"{case.name or origin or 'Unnamed line'} ({facts})"

    @property
    def text(self) -> str:
        """The current line in a few words."""
        return self.describe(self.case, self._origin) if self.case else "not complete"

    @property
    def fault(self) -> str:
        """What happens on it, such as "AG fault at 0.3 pu"."""
        title = self.case.model_copy(update={"name": ""}).title if self.case else ""
        return "load with no fault" if title == "load" else title
