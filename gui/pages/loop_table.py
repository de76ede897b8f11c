"""The shots of a closed loop, each with what the breakers' poles did in it."""

from collections.abc import Sequence

from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtWidgets import QTreeWidgetItem, QWidget

from hiltest.bench.result import Shot

from ..widgets.basic import Table, column, label, panel, table_row


def _ms(time_us: float | None) -> str | None:
    return None if time_us is None else f"{time_us / 1e3:.3f}"


class LoopTable(QWidget):
    """Choosing a row picks that iteration's shot."""

    picked = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.shots: Sequence[Shot] = ()
        self.summary = label(wrap=True)
        self.table = Table("Iterations", ("", "Trip", "Parted", "Interrupted", "Reclosed"))
        self.table.setRootIsDecorated(True)
        self.table.currentItemChanged.connect(self._pick)
        hint = label(
            "Milliseconds from inception. Choose an iteration to see it.", "muted", wrap=True
        )
        panel(column(self.summary, self.table, hint, grow=self.table), into=self)

    def show_loop(self, shots: Sequence[Shot]) -> None:
        """List the iterations, with the last one chosen."""
        self.shots = shots
        with QSignalBlocker(self.table):
            self.table.clear()
            for shot in shots:
                if loop := shot.closed_loop:
                    self.summary.setText("\n".join(dict.fromkeys([loop.summary, *loop.failures])))
                    state = "settled" if loop.settled else "not settled"
                    state = state if loop.poles else "the breakers stay closed"
                    item = table_row([f"Iteration {loop.iterations}, shot {shot.id}: {state}"])
                    self.table.addTopLevelItem(item)
                    item.setFirstColumnSpanned(True)
                    item.addChildren(_rows(shot))
                    item.setExpanded(True)
                    self.table.setCurrentItem(item)

    def _pick(self, item: QTreeWidgetItem | None) -> None:
        if item is not None:
            self.picked.emit(self.shots[self.table.indexOfTopLevelItem(item.parent() or item)])


def _rows(shot: Shot) -> list[QTreeWidgetItem]:
    poles = shot.closed_loop.poles if shot.closed_loop else ()
    rows = [
        (
            f"{pole.end} pole {pole.pole}" + ", again" * pole.after_reclosing,
            *map(_ms, (pole.trip_us, pole.parted_us, pole.interrupted_us, pole.reclosed_us)),
        )
        for pole in poles
    ]
    rows += [
        (f"{end} relay", _ms(relay.from_inception_us), None, None, None)
        for end, relay in shot.relays.items()
        if all(pole.end != end for pole in poles)
    ]
    return [table_row(cells) for cells in rows]
