"""Driving the window as a user does."""

from PySide6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PySide6.QtGui import QDragEnterEvent, QDropEvent, QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QMessageBox

from hiltest.network import example_case, save_case

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
PATIENCE_MS = 90_000


def click(widget):
    assert widget.isVisible()
    assert widget.isEnabled()
    QTest.mouseClick(widget, LEFT, pos=QPoint(8, widget.height() // 2))


def press(window, key, modifier=PLAIN):
    QTest.keyClick(QApplication.focusWidget() or window, key, modifier)


def enter(edit, text):
    edit.selectAll()
    QTest.keyClick(edit, Qt.Key.Key_Delete)
    QTest.keyClicks(edit, text)


def choose(choice, text):
    index = choice.findText(text)
    assert index >= 0
    choice.setCurrentIndex(index)
    choice.textActivated.emit(text)
    choice.activated.emit(index)


def answer(window, button):
    """Press Save, Discard or Cancel in the box that asks about an edit."""
    [box] = [box for box in window.findChildren(QMessageBox) if box.isVisible()]
    click(box.button(getattr(QMessageBox.StandardButton, button)))


def drag(widget, start, stop):
    QTest.mousePress(widget, LEFT, pos=start.toPoint())
    QTest.mouseMove(widget, stop.toPoint())
    QTest.mouseRelease(widget, LEFT, pos=stop.toPoint())


def turn_wheel(widget):
    place, phase = QPointF(5, 5), Qt.ScrollPhase.NoScrollPhase
    how = (QPoint(), QPoint(0, -120), Qt.MouseButton.NoButton, PLAIN, phase, False)
    QApplication.sendEvent(widget, QWheelEvent(place, place, *how))


def drop(window, *paths):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(path) for path in paths])
    how = (Qt.DropAction.CopyAction, data, LEFT, PLAIN)
    entering = QDragEnterEvent(QPoint(300, 300), *how)
    QApplication.sendEvent(window, entering)
    assert entering.isAccepted()
    QApplication.sendEvent(window, QDropEvent(QPointF(300, 300), *how))


def cells(table):
    return [[item.text(n) for n in range(table.columnCount())] for item in table.rows()]


def short_case(**values):
    return example_case().with_values({"record.prefault_ms": 100, "record.fault_ms": 25, **values})


def write_plan(folder, locations):
    save_case(short_case(), folder / "case.toml")
    path = folder / "plan.toml"
    path.write_text(f'case = "case.toml"\n[sweep]\nlocation_pu = {list(locations)}\n')
    return path
