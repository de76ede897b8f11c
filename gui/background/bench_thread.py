"""The bench as the window sees it. Every instrument call runs on one worker thread."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import QObject, QTimer, Signal

from hiltest.bench.base import Bench, Prepared
from hiltest.bench.result import BenchInfo, Shot
from hiltest.bench.setup import load_setup
from hiltest.benches import BUILT_IN, open_bench
from hiltest.closed_loop import check_closed_loop, fire_closed_loop
from hiltest.code_files import code_loaded_by
from hiltest.errors import Aborted, BenchFault, InputError, UnsafeState
from hiltest.network import Case
from hiltest.signals import Stimulus

from ..widgets.words import in_words
from .worker import Worker, explain

T = TypeVar("T")
ARMED_FOR_S = 60
_FIRING = "Firing"


@dataclass(frozen=True)
class Options:
    """What the command line chose for every bench that this window opens."""

    results: Path
    seed: int = 0
    relay_settings: Path | Sequence[Path] | None = None
    end: str | None = None


@dataclass
class Question:
    """A question that holds up the bench's thread until it is answered."""

    text: str
    yes_no: bool = True
    answer: str | None = None
    answered: threading.Event = field(default_factory=threading.Event)


class Pause(threading.Event):
    """A job looks at this only between shots, so it is at rest once it has seen it set."""

    def __init__(self, on_rest: Callable[[], object]) -> None:
        super().__init__()
        self._on_rest = on_rest
        self._seen = False

    @property
    def state(self) -> str:
        """For the window: "pausing" while a shot may still follow, then "paused"."""
        return ("paused" if self._seen else "pausing") if super().is_set() else ""

    def set(self) -> None:
        """Ask for a pause."""
        self._seen = False
        super().set()

    def is_set(self) -> bool:
        """For the job, which must then wait."""
        wanted = super().is_set()
        if wanted and not self._seen:
            self._seen = True
            self._on_rest()
        return wanted


class Rig(QObject):
    """One job at a time. Call it from the window's thread, except where a method says otherwise."""

    changed = Signal()
    opened = Signal()
    started = Signal()
    """The user has begun something new, so old messages no longer apply."""
    fired = Signal(object)
    stored = Signal()
    """A job has ended that may have added to the results."""
    said = Signal(str)
    failed = Signal(str)

    def __init__(self, options: Options, parent: QObject) -> None:
        super().__init__(parent)
        self.options = options
        self.source = ""
        """A built-in's name or a bench file, even if it failed to open."""
        self.bench: Bench | None = None
        self.info: BenchInfo | None = None
        self.job = ""
        """What the bench is doing; empty when it is idle."""
        self.energising = False
        """The job may switch outputs on at any moment."""
        self.live = False
        self.unsafe = ""
        """Why an output may still be on. Nothing is energised until this is cleared."""
        self.fault = ""
        """Why the bench last failed, until it has been checked, fired or opened again."""
        self.armed: Prepared | None = None
        self.question: Question | None = None
        self.pause = Pause(lambda: self.post(self.changed.emit))
        self._edition = 0
        self._has_energised = False
        self._about = ""
        self._trusted: set[tuple[str, ...]] = set()
        self._stopping = threading.Event()
        self._worker = Worker("bench", self._fail, self)
        self._expiry = QTimer(self, singleShot=True, interval=ARMED_FOR_S * 1000)
        self._expiry.timeout.connect(self.disarm)

    @property
    def built_in(self) -> bool:
        """Whether nothing real can be energised. A bench file never counts as that."""
        return self.source in BUILT_IN

    @property
    def ready(self) -> bool:
        """Whether a job that energises may start."""
        return self.bench is not None and not self.job and not self.unsafe

    def open(self, source: str) -> None:
        """Release the present bench and open another."""
        if self.job or self.unsafe:
            self.failed.emit("Stop the bench and make it safe before opening another.")
            return

        def begin() -> None:
            self.source, self.info, self.fault, self._has_energised = source, None, "", False
            self.changed.emit()

        def work() -> None:
            if source not in BUILT_IN:
                load_setup(source)  # a bad file must not cost the bench that is open
            self._ask_about_code(source)
            self._release()
            self.post(begin)
            self._connect(source)

        self._about = ""
        self.started.emit()
        self._start("Opening the bench", work, lambda _: self.opened.emit())

    def run(
        self,
        title: str,
        work: Callable[[Bench], T],
        done: Callable[[T], object] = lambda result: None,
        ended: Callable[[Exception], object] = lambda error: None,
        *,
        confirm: str = "",
        about: str = "",
    ) -> None:
        """Start a job, if the bench is ready. `ended` hears of a stop or failure.

        A job that energises without Arm names itself in `confirm`, and the operator is asked.
        `about` leads every such question, and names the line and what is played on it.
        """
        bench = self.bench
        if bench is None or not self.ready:
            return
        question = f"Start {confirm}? It energises the bench. Is everyone clear of it?"
        # The first time, the bench itself asks.
        asking = confirm and self._has_energised and not self.built_in

        def job() -> T:
            if asking and not self._agreed(question):
                raise Aborted("not confirmed")
            return work(bench)

        # Here and not on the worker, where it could undo a Stop pressed meanwhile.
        bench.reset()
        self._about = about
        self.energising = bool(confirm) or title == _FIRING
        self.started.emit()
        self._start(title, job, done, ended)

    def arm(self, what: Case | Stimulus, fast: bool, closed_loop: bool = False) -> None:
        """Plan a shot and check it against the bench's limits. This energises nothing."""

        def armed(prepared: Prepared) -> None:
            if edition == self._edition:
                self.armed = prepared
                self._expiry.start()
                self.said.emit(f"Armed for {ARMED_FOR_S} s. Press Fire.")

        def plan(bench: Bench) -> Prepared:
            if closed_loop and isinstance(what, Case):
                check_closed_loop(bench, what)
            return bench.prepare(what, fast=fast)

        self.run("Arming", plan, armed)
        edition = self._edition

    def disarm(self) -> None:
        """Forget the armed shot, and one that is still being planned."""
        self._edition += 1
        if self.armed is not None:
            self.armed = None
            self.said.emit("Disarmed.")
            self.changed.emit()

    def fire(
        self, what: Case | Stimulus, fast: bool, about: str = "", closed_loop: bool = False
    ) -> None:
        """Fire the armed shot. Only a built-in bench fires without being armed."""
        shot = self.armed or (what if self.built_in else None)

        def fired(result: Shot) -> None:
            self.fault = ""
            self.fired.emit(result)

        def work(bench: Bench) -> None:
            if closed_loop and isinstance(what, Case):
                fire_closed_loop(bench, what, fast=fast, on_shot=lambda s: self.post(fired, s))
            elif shot is not None:
                self.post(fired, bench.fire(shot, fast=fast))

        if shot is not None:
            self.run(_FIRING, work, about=about)

    def stop(self) -> None:
        """Abort whatever is running, then switch every output off and read it back."""
        if not self._stopping.is_set():
            self._interrupt()
            self._start("Stopping", self._switch_off, self._switched_off)

    def close(self, done: Callable[[], object]) -> None:
        """Stop and release the bench. `done` is called only if it is known to be safe."""
        self._interrupt()
        self._start("Closing the bench", self._release, lambda _: self.unsafe or done())

    def finish(self) -> None:
        """Wait until the bench is released, whatever state the window was left in."""
        problems: list[UnsafeState] = []

        def release() -> None:
            try:
                self._release()
            except UnsafeState as error:
                problems.append(error)

        self._interrupt()
        self._worker.submit(release)
        self._worker.finish()
        if problems or self.unsafe:
            raise problems[0] if problems else UnsafeState(self.unsafe)

    def made_safe_by_hand(self) -> None:
        """The operator vouches that the outputs are off. The bench must then be opened anew."""
        self._interrupt()
        self.unsafe = ""
        self.info = None
        self.started.emit()

        def abandon() -> None:
            try:
                self._release()
            except UnsafeState:
                self.post(self.said.emit, "The bench was switched off by hand.")
            self.post(self._set_live, False)

        self._start("Closing the bench", abandon, lambda _: self.opened.emit())

    def post(self, function: Callable[..., object], *arguments: object) -> None:
        """From a job: call `function` on the window's thread."""
        self._worker.post(function, *arguments)

    def ask(self, text: str, yes_no: bool = True) -> str | None:
        """From a job: wait for the operator's answer. None if they press Stop."""
        question = Question(text, yes_no)
        self.post(self._set_question, question)
        while not question.answered.wait(0.05) and not self._stopping.is_set():
            pass
        self.post(self._set_question, None)
        return None if self._stopping.is_set() else question.answer

    def wait_while_paused(self) -> None:
        """From a job: hold still between shots. Stop ends the pause."""
        while self.pause.is_set() and not self._stopping.wait(0.05):
            pass

    def _interrupt(self) -> None:
        if bench := self.bench:
            bench.stop()
        self._stopping.set()
        self.pause.clear()

    def _start(
        self,
        title: str,
        work: Callable[[], T],
        done: Callable[[T], object],
        ended: Callable[[Exception], object] = lambda error: None,
    ) -> None:
        def job() -> T:
            try:
                return work()
            finally:
                self.post(setattr, self, "info", self.bench.info if self.bench else None)

        def conclude(*steps: Callable[[], object]) -> None:
            if not self._worker.pending:
                self.job, self.energising = "", False
                self._stopping.clear()
                self.pause.clear()
            try:
                for step in steps:
                    step()
            finally:
                self.changed.emit()
                self.stored.emit()

        self.disarm()
        self.job = title
        self.said.emit("")
        self._worker.submit(
            job,
            lambda result: conclude(lambda: done(result)),
            lambda error: conclude(lambda: self._fail(error), lambda: ended(error)),
        )
        self.changed.emit()

    def _fail(self, error: Exception) -> None:
        if isinstance(error, UnsafeState):
            self.unsafe = str(error)
            self.changed.emit()
        elif isinstance(error, Aborted):
            self.said.emit("Cancelled. The outputs are off.")
        elif isinstance(error, BenchFault):
            self.fault = str(error)
            self.failed.emit(
                "The bench failed, not the relay. Put it right, then press Check or Reconnect on "
                f"the Bench page.\n{in_words(str(error))}"
            )
        else:
            self.failed.emit(in_words(explain(error)))

    def _agreed(self, question: str) -> bool:
        return self.ask(f"{self._about}\n{question}".strip()) == "yes"

    def _ask_about_code(self, source: str) -> None:
        """A file that names a library or a module is a program, and is not run unasked."""
        given = self.options.relay_settings if source in BUILT_IN else source
        for file in map(str, [given] if isinstance(given, str | Path) else given or ()):
            path = Path(file if Path(file).exists() else file.partition("=")[2] or file)
            code = code_loaded_by(path.expanduser())
            if code and (seen := (str(path.resolve()), *code)) not in self._trusted:
                question = (
                    f"{path.name} loads code: {', '.join(code)}. That code can do anything that "
                    "you can, on this computer and on the bench. Do you trust it?"
                )
                if self.ask(question) != "yes":
                    raise InputError(f"{path.name} was not opened, and no code was loaded.")
                self._trusted.add(seen)

    def _connect(self, source: str) -> None:
        self.bench = open_bench(
            source,
            results=self.options.results,
            prompt=self._agreed,
            seed=self.options.seed,
            relay_settings=self.options.relay_settings if source in BUILT_IN else None,
            ends=[self.options.end] if self.options.end else None,
        )
        self.bench.on_live = lambda live: self.post(self._set_live, live)

    def _switch_off(self) -> bool:
        if self.bench is None and self.unsafe:  # the alarm came while opening or closing it
            self._connect(self.source)
        if self.bench is not None:
            self.bench.safe()
        return self.bench is not None

    def _switched_off(self, confirmed: bool) -> None:
        if confirmed:
            self.unsafe = ""
            self.live = False
        self.said.emit("Stopped. Every output is confirmed off." if confirmed else "Stopped.")

    def _release(self) -> None:
        bench, self.bench = self.bench, None
        if bench is not None:
            bench.close()

    def _set_live(self, live: bool) -> None:
        self.live = live
        self._has_energised |= live
        self.changed.emit()

    def _set_question(self, question: Question | None) -> None:
        self.question = question
        self.changed.emit()
