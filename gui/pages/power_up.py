"""The first power-up of a new bench, as a list that is worked from the top."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QGridLayout, QPushButton, QScrollArea

from hiltest import jobs
from hiltest.bench.base import Bench
from hiltest.bench.calibration.deskew import conductors, instructions
from hiltest.bench.steps import Step, step_stimulus
from hiltest.bench.wired import WiredBench
from hiltest.errors import Aborted, BenchFault, InputError

from ..background.bench_thread import Rig
from ..widgets.basic import button, label, panel, plain_tip

# The steps of docs/wiring.md. Each has the name of its button, if the window can do it.
_STEPS = (
    ("Isolate the relays' trip outputs from any breaker. Have an emergency stop within reach.", ""),
    ("Rehearse your cases on the simulated bench.", ""),
    ("Under Edit, enter every address, gain and limit. Keep limits well below the ratings.", ""),
    ("Read what the manual lists as unconfirmed for your instruments' drivers.", ""),
    ("With the amplifiers off, check the bench. This energises nothing.", "Check"),
    (
        "Still with the amplifiers off, send a small step and watch the trigger and the generator "
        "on an oscilloscope. Expect one edge, one step, and zero afterwards.",
        "Send a step",
    ),
    (
        "Put dummy burdens in place of the relays, switch the amplifiers on, and calibrate at 5% "
        "of the limits. That names any dead, reversed, wrongly scaled or clipping path.",
        "Calibrate low",
    ),
    ("Hold a small output and press Stop. See every output go to zero.", "Hold"),
    ("Deskew the monitors, and then put the probes back on their own inputs.", "Deskew"),
    (
        "Connect the relays and calibrate again, since their burden is part of the network.",
        "Calibrate",
    ),
    ("Check one operating time against an oscilloscope. Then raise the limits as needed.", ""),
)
_SHARE_OF_LIMIT = 0.02
Action = Callable[[Callable[[], object]], None]
"""It is given what to call if it succeeds."""


class PowerUp(QScrollArea):
    """A step can be done only when those above it are ticked. Another bench clears the ticks."""

    def __init__(self, rig: Rig, check: Action, calibrate: Callable[..., None]) -> None:
        super().__init__(widgetResizable=True)
        self._rig, self._source = rig, rig.source
        self.ticks: list[QCheckBox] = []
        self.buttons: dict[int, QPushButton] = {}
        self._texts = []
        actions: dict[str, Action] = {
            "Check": check,
            "Send a step": self._step,
            "Hold": self._hold,
            "Deskew": self._deskew,
            "Calibrate low": partial(calibrate, level_pct=5),
            "Calibrate": calibrate,
        }
        grid = QGridLayout()
        grid.setColumnStretch(1, 1)
        grid.setVerticalSpacing(9)
        for index, (text, action) in enumerate(_STEPS):
            tick = QCheckBox(f"{index + 1}.")
            tick.setAccessibleDescription(text)
            tick.toggled.connect(lambda: self._refresh())
            self.ticks.append(tick)
            self._texts.append(label(text, wrap=True))
            grid.addWidget(tick, index, 0, Qt.AlignmentFlag.AlignVCenter)
            grid.addWidget(self._texts[-1], index, 1)
            if action:
                work = partial(actions[action], partial(tick.setChecked, True))
                self.buttons[index] = button(action, work, plain_tip(text))
                grid.addWidget(self.buttons[index], index, 2)
        grid.setRowStretch(len(_STEPS), 1)
        self.setWidget(panel(grid, 8))
        rig.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        rig = self._rig
        if rig.source != self._source:
            self._source = rig.source
            for tick in self.ticks:
                tick.setChecked(False)
        reached = True
        for index, (tick, text) in enumerate(zip(self.ticks, self._texts, strict=True)):
            tick.setEnabled(reached)
            text.setEnabled(reached)
            if index in self.buttons:
                wired = bool(rig.bench and rig.bench.setup)
                self.buttons[index].setEnabled(reached and rig.ready and wired)
            reached &= tick.isChecked()

    def _deskew(self, passed: Callable[[], object]) -> None:
        def work(bench: Bench) -> None:
            if not isinstance(bench, WiredBench) or self._rig.built_in:
                raise InputError("A simulated bench starts deskewed. Tick this step and go on.")
            assert bench.setup is not None
            # The bench asks this itself only before it is first energised.
            if self._rig.ask(f"{instructions(conductors(bench.setup))}. Is that done?") != "yes":
                raise Aborted("not confirmed")
            bench.deskew()

        def done(_: None) -> None:
            self._rig.said.emit("Deskewed. Put the probes back on their own inputs.")
            passed()

        self._rig.run("Deskewing", work, done, confirm="the deskew", about="No fault is played.")

    # Only the operator can see whether these two went well, so neither ticks its step.
    def _step(self, _: object) -> None:
        def work(bench: Bench) -> str:
            name, size = _small_output(bench, "fast")
            try:
                bench.fire(step_stimulus([Step.parse(f"{name}={size}")]))
            except BenchFault as error:
                if "bad injection" not in str(error):
                    raise
                return f"Sent a step to {name}. It did not arrive, as is right with amplifiers off."
            return f"Sent a step to {name}."

        about = "One step, of 2% of its input's limit, with no fault."
        self._rig.run("Sending a step", work, self._rig.said.emit, confirm="the step", about=about)

    def _hold(self, _: object) -> None:
        def work(bench: Bench) -> None:
            name, size = _small_output(bench, "slow")
            jobs.hold(bench, {name: size})

        about = "One input at 2% of its limit, with no fault, until Stop."
        self._rig.run("Holding until Stop", work, confirm="the hold", about=about)


def _small_output(bench: Bench, source: str) -> tuple[str, float]:
    for wire in bench.setup.wires() if bench.setup else ():
        if getattr(wire, source) and wire.end in bench.contacts:
            return wire.label, _SHARE_OF_LIMIT * wire.path.limit
    raise InputError(f"This bench has no {source} source. Tick this step and go on.")
