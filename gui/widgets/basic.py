"""Small pieces that the pages share. None of them reads its text as markup."""

import html
import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from PySide6.QtCore import QModelIndex, QPersistentModelIndex, QRectF, QSignalBlocker, QSize, Qt
from PySide6.QtGui import QColor, QFontMetricsF, QPainter, QPaintEvent, QPalette, QWheelEvent
from PySide6.QtWidgets import (
    QAbstractItemView,
    QBoxLayout,
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QHeaderView,
    QInputDialog,
    QLabel,
    QLayout,
    QPushButton,
    QSizePolicy,
    QSplitter,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from .theme import colour

STRETCH = None
_INK = Qt.ItemDataRole.UserRole + 1
Part = QWidget | QLayout | None


def label(text: str = "", role: str = "", *, wrap: bool = False) -> QLabel:
    """Plain text. `role` is muted, heading or problem."""
    widget = QLabel(text)
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setProperty("role", role)
    widget.setWordWrap(wrap)
    if wrap:
        # A long path has nowhere to break, and must not push Stop off the screen.
        widget.setMinimumWidth(80)
        widget.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return widget


class Elided(QLabel):
    """One line of plain text that gives way when there is no room."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def paintEvent(self, event: QPaintEvent) -> None:
        text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, self.width())
        QPainter(self).drawText(self.rect(), Qt.AlignmentFlag.AlignVCenter, text)


class Choice(QComboBox):
    """A list that the wheel leaves alone: scrolling a page must not change a channel or a bench."""

    def __init__(self, name: str = "") -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class Headline(QLabel):
    """A verdict or a remark."""

    def __init__(self) -> None:
        super().__init__(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.setProperty("role", "heading")
        self.setMinimumWidth(80)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)

    def say(self, text: str = "", verdict: str = "") -> None:
        """The theme colours a pass and a failure."""
        self.setText(text)
        set_state(self, verdict)


def button(text: str, clicked: Callable[[], object], tip: str = "") -> QPushButton:
    """A push button whose handler takes no argument."""
    widget = QPushButton(text)
    widget.clicked.connect(lambda: clicked())
    widget.setToolTip(tip)
    return widget


def plain_tip(text: str) -> str:
    """A tooltip that shows `text` as it is. Qt has no plain-text switch for them."""
    return f"<p style='white-space:pre-wrap'>{html.escape(text)}</p>" if text else ""


def set_state(widget: QWidget, value: object, name: str = "state") -> None:
    """Change a property that the style sheet selects on."""
    if widget.property(name) != value:
        widget.setProperty(name, value)
        widget.style().unpolish(widget)
        widget.style().polish(widget)
        widget.update()


def _fill(layout: QBoxLayout, parts: Iterable[Part], grow: Part) -> QBoxLayout:
    layout.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QLayout):
            layout.addLayout(part, int(part is grow))
        else:
            layout.addWidget(part, int(part is grow))
    return layout


def row(*parts: Part, grow: Part = None) -> QBoxLayout:
    """Side by side; `grow` takes the spare room."""
    return _fill(QHBoxLayout(), parts, grow)


def column(*parts: Part, grow: Part = None) -> QBoxLayout:
    """One above the other; `grow` takes the spare room."""
    return _fill(QVBoxLayout(), parts, grow)


def panel(layout: QLayout, margin: int = 0, into: QWidget | None = None) -> QWidget:
    """A widget that holds a layout."""
    widget = QWidget() if into is None else into
    layout.setContentsMargins(margin, margin, margin, margin)
    widget.setLayout(layout)
    return widget


def splitter(name: str, *parts: tuple[QWidget, int], vertical: bool = False) -> QSplitter:
    """Panes and their first sizes. The window remembers the sizes under `name`."""
    widget = QSplitter(Qt.Orientation.Vertical if vertical else Qt.Orientation.Horizontal)
    widget.setObjectName(name)
    widget.setChildrenCollapsible(False)
    widget.setHandleWidth(8)
    for index, (part, size) in enumerate(parts):
        widget.addWidget(part)
        widget.setStretchFactor(index, int(size == max(each for _, each in parts)))
    widget.setSizes([size for _, size in parts])
    return widget


class _Roomy(QStyledItemDelegate):
    def sizeHint(
        self, option: QStyleOptionViewItem, index: QModelIndex | QPersistentModelIndex
    ) -> QSize:
        return super().sizeHint(option, index) + QSize(12, 3)

    def initStyleOption(
        self, option: QStyleOptionViewItem, index: QModelIndex | QPersistentModelIndex
    ) -> None:
        super().initStyleOption(option, index)
        if ink := index.data(_INK):
            option.palette.setColor(QPalette.ColorRole.Text, colour(ink))


class Table(QTreeWidget):
    """Rows of plain text."""

    def __init__(self, name: str, headings: Sequence[str]) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setHeaderLabels(list(headings))
        self.setItemDelegate(_Roomy(self))
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setAlternatingRowColors(True)
        self.setAllColumnsShowFocus(True)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.header().setResizeContentsPrecision(50)
        self.header().setMinimumSectionSize(30)
        self.header().setDefaultSectionSize(30)

    def fill(self, rows: Iterable[Sequence[object]]) -> list[QTreeWidgetItem]:
        """Replace every row."""
        self.clear()
        items = [table_row(cells) for cells in rows]
        self.addTopLevelItems(items)
        return items

    def update_rows(self, rows: Sequence[Sequence[object]]) -> None:
        """Like `fill`, but keep the selection and the scroll position if no row is new."""
        items = self.rows()
        if [item.text(0) for item in items] != [str(cells[0]) for cells in rows]:
            self.fill(rows)
            return
        # One notice for all cells: each would have every column measured again.
        with QSignalBlocker(self.model()):
            for item, cells in zip(items, rows, strict=True):
                for index, cell in enumerate(cells):
                    item.setText(index, _text(cell))
        self.doItemsLayout()

    def rows(self) -> list[QTreeWidgetItem]:
        """The top-level rows."""
        return [item for n in range(self.topLevelItemCount()) if (item := self.topLevelItem(n))]


def _text(cell: object) -> str:
    return "–" if cell is None else str(cell)


def table_row(cells: Sequence[object]) -> QTreeWidgetItem:
    """A row whose long cells can be read in full as tooltips."""
    texts = [_text(cell) for cell in cells]
    item = QTreeWidgetItem(texts)
    for index, text in enumerate(texts):
        if len(text) > 20:
            item.setToolTip(index, plain_tip(text))
    return item


def set_ink(item: QTreeWidgetItem, index: int, ink: str) -> None:
    """Give a cell one of the theme's colours, such as good or bad. It follows a change of theme."""
    item.setData(index, _INK, ink)


def mark(good: bool, text: str) -> str:
    """A verdict that does not depend on colour."""
    return f"{'✓' if good else '✗'} {text}"


def draw_text(
    painter: QPainter,
    x: float,
    y: float,
    text: str,
    ink: QColor | None = None,
    *,
    align: float = 0.5,
    backed: bool = False,
) -> None:
    """One line centred on `y`. `align` is 0 to start at `x`, 1 to end there."""
    metrics = QFontMetricsF(painter.font())
    width, height = metrics.horizontalAdvance(text) + 6, metrics.height()
    box = QRectF(x - align * width, y - height / 2, width, height)
    if backed:
        paper = colour("base")
        paper.setAlpha(215)
        painter.fillRect(box, paper)
    painter.setPen(ink or colour("text"))
    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)


def choose_file(
    parent: QWidget,
    title: str,
    filters: str,
    chosen: Callable[[Path], object],
    *,
    save_as: str | None = None,
) -> None:
    """Ask for a file, or with no `filters` for a folder, and call `chosen` with it."""
    window = parent.window()
    dialog = QFileDialog(window, title, "", filters)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    # A modal or native dialog would swallow Stop and Esc.
    busy = bool(window.property("busy"))
    dialog.setOption(QFileDialog.Option.DontUseNativeDialog, busy)
    dialog.setModal(not busy)
    if save_as is not None:
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(Path(save_as).suffix.lstrip("."))
        dialog.selectFile(save_as)
    else:
        mode = QFileDialog.FileMode
        dialog.setFileMode(mode.ExistingFile if filters else mode.Directory)
    dialog.fileSelected.connect(lambda name: chosen(Path(name)))
    dialog.show()


def ask_text(parent: QWidget, title: str, given: Callable[[str], object]) -> None:
    """Ask for a name. The dialog is not modal, so Stop still works."""
    dialog = QInputDialog(parent.window())
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setWindowTitle("hiltest")
    dialog.setLabelText(plain_tip(title))
    dialog.textValueSelected.connect(lambda text: text.strip() and given(text.strip()))
    dialog.show()


def about(seconds: float) -> str:
    """A rough length of time."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def duration(seconds: float) -> str:
    """A time on a waveform, to 10 ns."""
    if abs(seconds) < 2e-3:
        return f"{seconds * 1e6:.2f} µs"
    return f"{seconds * 1e3:.4f} ms" if abs(seconds) < 10 else f"{seconds:.6f} s"


def microseconds(value_us: float, uncertainty_us: float | None = None) -> str:
    """A measured time, with its uncertainty where it has one."""
    return f"{value_us:.1f}" + (f" ± {uncertainty_us:.1f}" if uncertainty_us else "") + " µs"


def milliseconds(value_s: float, uncertainty_s: float | None) -> str:
    """A time in a record, with no more digits than its uncertainty supports."""
    if not uncertainty_s:
        return f"{value_s * 1e3:.3f} ms"
    digits = max(0, 1 - math.floor(math.log10(float(f"{uncertainty_s * 1e3:.2g}"))))
    return f"{value_s * 1e3:.{digits}f} ± {uncertainty_s * 1e3:.{digits}f} ms"
