"""Start, Pause and Stop with a progress bar, for campaigns and sequences alike."""

from collections.abc import Callable

from PySide6.QtWidgets import QProgressBar, QPushButton, QWidget

from ..background.bench_thread import Rig
from .basic import button, panel, row


class Transport(QWidget):
    """The buttons of one kind of job, which the rig knows by `job`."""

    def __init__(
        self, rig: Rig, job: str, start: Callable[[], None], resume: Callable[[], None]
    ) -> None:
        super().__init__()
        self._rig, self.job = rig, job
        self.startable = self.resumable = False
        self._resume_stopped = resume
        self.start = button("Start", start)
        self.pause = QPushButton("Pause")
        self.pause.setToolTip("Wait, with the outputs off, after the shot in progress.")
        self.pause.clicked.connect(lambda: self._set_paused(True))
        self.resume = button("Resume", self._resume, "Carry on after a pause, a stop or a fault.")
        self.stop = button("Stop", rig.stop)
        self.progress = QProgressBar()
        self.progress.setAccessibleName("Progress")
        self.show_progress(0, 0, "")
        buttons = (self.start, self.pause, self.resume, self.stop)
        panel(row(*buttons, self.progress, grow=self.progress), into=self)
        rig.changed.connect(self.refresh)
        self.refresh()

    @property
    def running(self) -> bool:
        """Whether this job has the bench, paused or not."""
        return self._rig.job == self.job

    def show_progress(self, done: int, total: int, text: str) -> None:
        """Move the bar."""
        self.progress.setRange(0, max(total, 1))
        self.progress.setValue(done)
        self.progress.setFormat(text)

    def refresh(self) -> None:
        """Enable what can be done now."""
        paused = self.running and bool(self._rig.pause.state)
        idle = self._rig.ready and self.startable
        self.start.setEnabled(idle)
        self.pause.setEnabled(self.running and not paused)
        self.pause.setText(self._rig.pause.state.capitalize() if paused else "Pause")
        self.resume.setEnabled(paused or (idle and self.resumable))
        self.stop.setEnabled(self.running)

    def _resume(self) -> None:
        if self.running:
            self._set_paused(False)
        else:
            self._resume_stopped()

    def _set_paused(self, paused: bool) -> None:
        (self._rig.pause.set if paused else self._rig.pause.clear)()
        self._rig.changed.emit()
