"""What stays in view on every page: the bench's state, Arm, Fire, Stop, and messages."""

from PySide6.QtCore import Qt
from PySide6.QtGui import (
    QColor,
    QKeySequence,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QRegion,
    QShortcut,
)
from PySide6.QtWidgets import QApplication, QCheckBox, QFrame, QLineEdit, QPushButton, QWidget

from ..background.bench_thread import Question, Rig
from .basic import STRETCH, Elided, button, column, label, panel, plain_tip, row, set_state
from .theme import CAUTION, DANGER

_LONGEST_MESSAGE = 700


def _brief(text: str) -> str:
    """Short enough that a message never crowds out the page."""
    short = "\n".join(text.splitlines()[:8])[:_LONGEST_MESSAGE]
    return text if short == text.rstrip() else f"{short} …"


class Border(QWidget):
    """A frame around the whole window: yellow for a real bench, red while it is live."""

    def __init__(self) -> None:
        super().__init__()
        self.ink: str | None = None

    def show_state(self, live: bool, real: bool) -> None:
        """Only the frame is painted again, since a campaign changes it twice for each shot."""
        ink = DANGER if live else CAUTION if real else None
        if ink != self.ink:
            self.ink = ink
            self.update(self._ring())

    def paintEvent(self, event: QPaintEvent) -> None:
        if self.ink:
            with QPainter(self) as painter:
                painter.setClipRegion(self._ring())
                painter.fillRect(self.rect(), QColor(self.ink))

    def _ring(self) -> QRegion:
        return QRegion(self.rect()).subtracted(QRegion(self.rect().adjusted(4, 4, -4, -4)))


class ControlBar(QWidget):
    """Simulated or real, live or off, and the three buttons."""

    def __init__(self, rig: Rig) -> None:
        super().__init__()
        self._rig = rig
        self.badge, self.lamp, self.subject = label(), label(), Elided()
        self.line = Elided()
        self.line.setProperty("role", "heading")
        self.lamp.setAlignment(Qt.AlignmentFlag.AlignCenter)
        metrics = self.fontMetrics()
        self.lamp.setFixedSize(
            metrics.horizontalAdvance("OUTPUTS UNKNOWN") + 50, metrics.height() + 18
        )
        self.fast = QCheckBox("Traveling waves")
        self.fast.setChecked(True)
        self.fast.setToolTip("Off, the fast source stays silent, as with a test set alone.")
        self.closed_loop = QCheckBox("Closed loop")
        self.closed_loop.setToolTip(
            "Fire again and again, until the breakers open when the relays trip them."
        )
        self.arm, self.fire = QPushButton("Arm  F4"), QPushButton("Fire  F5")
        self.arm.setCheckable(True)
        self.arm.setToolTip("Plan the shot and check the bench's limits. Energises nothing.")
        self.fire.setToolTip("Play the armed shot. A built-in simulated bench needs no arming.")
        self.stop = button("STOP  Esc", rig.stop, "Abort, and switch every output off.")
        for name in ("badge", "lamp", "arm", "fire", "stop"):
            getattr(self, name).setObjectName(name)
        for key, target in (("F4", self.arm), ("F5", self.fire), ("Esc", self.stop)):
            QShortcut(QKeySequence(key), self, target.click).setAutoRepeat(False)
        named, options = column(self.line, self.subject), column(self.fast, self.closed_loop)
        for pair in (named, options):
            pair.setSpacing(0)
        parts = (self.badge, self.lamp, named, options, self.arm, self.fire, self.stop)
        layout = row(*parts, grow=named)
        layout.setSpacing(10)
        panel(layout, into=self)

    def refresh(self, line: str, subject: str, playable: bool) -> None:
        """Show the rig's state, the current line, and what Fire would play."""
        rig = self._rig
        kind, state = self._kind()
        name = rig.info.name if rig.info else ""
        name = self.fontMetrics().elidedText(name, Qt.TextElideMode.ElideRight, 180)
        end = rig.options.end and f"end {rig.options.end} only"
        self.badge.setText("  ·  ".join(filter(None, (kind, name, end))))
        set_state(self.badge, state)
        if rig.unsafe:
            text, state = "OUTPUTS UNKNOWN", "live"
        elif rig.live:
            text, state = "⚡ OUTPUTS LIVE", "live"
        elif rig.armed or rig.energising:
            text, state = "ARMED", "armed"
        else:
            text, state = "Outputs off" if rig.info else "Not connected", ""
        self.lamp.setText(text)
        set_state(self.lamp, state)
        for widget, text in ((self.line, line), (self.subject, subject)):
            widget.setText(text)
            widget.setToolTip(plain_tip(text))
        self.fast.setEnabled(not rig.job)
        self.arm.setEnabled(rig.ready and playable)
        self.arm.setChecked(rig.armed is not None)
        self.fire.setEnabled(rig.ready and playable and (rig.built_in or rig.armed is not None))

    def _kind(self) -> tuple[str, str]:
        info = self._rig.info
        if info is None:
            return "NO BENCH", ""
        real = [not identity.simulated for identity in info.instruments.values()]
        if self._rig.built_in or (info.simulated and not any(real)):
            return "SIMULATED", "simulated"
        return "REAL BENCH, PARTLY SIMULATED" if info.simulated else "REAL BENCH", "real"


class Banner(QFrame):
    """An error or a warning. It is not a dialog, so it never gets between the user and Stop."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.message = label(wrap=True)
        panel(row(self.message, button("Dismiss", self.hide), grow=self.message), 6, self)
        self.hide()

    def error(self, text: str) -> None:
        """Say what went wrong."""
        self._show(text, "error")

    def warning(self, text: str) -> None:
        """Say what the user should know, unless that would hide an error."""
        if self.isHidden() or self.property("state") != "error":
            self._show(text, "warning")

    def _show(self, text: str, state: str) -> None:
        self.message.setText(f"{state.capitalize()}: {_brief(text)}")
        self.message.setToolTip(plain_tip(text))
        set_state(self, state)
        self.show()


class _Answer(QPushButton):
    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        """The second click must not answer the next question."""


class QuestionBar(QFrame):
    """What the bench or a sequence asks of the operator."""

    def __init__(self, rig: Rig) -> None:
        super().__init__()
        self.setObjectName("question")
        self._rig = rig
        self._question: Question | None = None
        self.text = label(role="heading", wrap=True)
        self.entry = QLineEdit()
        self.entry.setAccessibleName("Answer")
        self.entry.setMinimumWidth(320)
        self.entry.returnPressed.connect(lambda: self._answer(self.entry.text()))
        self.enter = button("Enter", lambda: self._answer(self.entry.text()))
        self.yes, self.no = _Answer("&Yes"), _Answer("&No")
        self.yes.clicked.connect(lambda: self._answer("yes"))
        self.no.clicked.connect(lambda: self._answer("no"))
        panel(row(self.text, self.entry, self.enter, self.yes, self.no, grow=self.text), 8, self)
        self.hide()
        rig.changed.connect(self._refresh)

    def _refresh(self) -> None:
        question = self._rig.question
        if question is self._question:
            return
        self._question = question
        self.setVisible(question is not None)
        if question is not None:
            self.text.setText(question.text[:2000])
            self.entry.clear()
            for widget in (self.yes, self.no, self.entry, self.enter):
                widget.setVisible((widget in (self.yes, self.no)) == question.yes_no)
            # Never a button: a key meant for something else must not answer.
            (self if question.yes_no else self.entry).setFocus()
            QApplication.alert(self)

    def _answer(self, text: str) -> None:
        if self._question is not None and not self._question.answered.is_set():
            self._question.answer = text
            self._question.answered.set()


class Alarm(QFrame):
    """An output could not be confirmed off. Only a read-back or two deliberate clicks clear it."""

    def __init__(self, rig: Rig) -> None:
        super().__init__()
        self.setObjectName("alarm")
        self._rig = rig
        heading = label("⚠ OUTPUTS MAY BE LIVE. Do not touch the wiring.", "heading")
        heading.setStyleSheet("font-size: 16pt")
        self.cause = label(wrap=True)
        self.retry = button("Switch off again", rig.stop)
        self.by_hand = QCheckBox("I have switched the sources off by hand")
        self.clear = button("Clear the alarm", rig.made_safe_by_hand)
        self.by_hand.toggled.connect(lambda: self._refresh())
        buttons = row(self.retry, STRETCH, self.by_hand, self.clear)
        panel(column(heading, self.cause, buttons), 10, self)
        self.hide()
        rig.changed.connect(self._refresh)

    def _refresh(self) -> None:
        rig = self._rig
        if rig.unsafe and self.isHidden():
            QApplication.beep()
            QApplication.alert(self)
        if not rig.unsafe:
            self.by_hand.setChecked(False)
        self.setVisible(bool(rig.unsafe))
        self.cause.setText(_brief(rig.unsafe.removeprefix("OUTPUTS MAY BE LIVE. ")))
        self.cause.setToolTip(plain_tip(rig.unsafe))
        self.retry.setEnabled(not rig.job)
        self.clear.setEnabled(self.by_hand.isChecked() and not rig.job)
