"""`hiltest gui` as a process of its own."""

import os
import signal
import subprocess
import sys
import time

import pytest
from support.gui_helpers import short_case

from hiltest.network import save_case

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="X11 and the Linux loader")

# The command itself, with a timer that presses Arm, Fire and Yes.
OPERATOR = """
import sys
from PySide6.QtCore import QTimer
from hiltest.cli import main
from hiltest_gui import window

def operate(self):
    if self.cases.file.path:
        self.question.yes.click()
        (self.controls.fire if self.rig.armed else self.controls.arm).click()

def show(self, show=window.Window.show):
    QTimer(self, interval=20, timeout=lambda: operate(self)).start()
    show(self)

window.Window.show = show
sys.exit(main(sys.argv[1:]))
"""


@linux_only
@pytest.mark.parametrize(
    ("environment", "message"),
    [({}, "there is no display"), ({"QT_QPA_PLATFORM": "absent"}, "Qt cannot start")],
)
def test_without_a_display(cli, monkeypatch, environment, message):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    status, _, error = cli("gui")
    assert status == 2
    assert message in error


def test_without_a_system_library(cli, monkeypatch, tmp_path):
    (tmp_path / "broken").mkdir()
    problem = "libEGL.so.1: cannot open shared object file: No such file or directory"
    (tmp_path / "broken" / "PySide6.py").write_text(f"raise ImportError({problem!r})")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "broken"))
    status, _, error = cli("gui")
    assert status == 2
    assert "system library libEGL.so.1" in error
    save_case(short_case(), tmp_path / "case.toml")
    shot = [sys.executable, "-m", "hiltest", "shot", "case.toml", "--bench", "model"]
    subprocess.run(shot, check=True, capture_output=True)


@pytest.mark.skipif(sys.platform == "win32", reason="terminate() cannot be caught on Windows")
@pytest.mark.parametrize("name", ["SIGTERM", pytest.param("SIGINT", marks=pytest.mark.study)])
def test_a_signal_leaves_the_bench_safe(simulated, tmp_path, name):
    save_case(short_case(), tmp_path / "case.toml")
    simulated.world.pace = 50
    words = ["gui", "case.toml", "--bench", simulated.file, "--results", "results"]
    with subprocess.Popen(
        [sys.executable, "-c", OPERATOR, *words],
        cwd=tmp_path,
        env=os.environ | {"XDG_CONFIG_HOME": str(tmp_path), "HOME": str(tmp_path)},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            deadline = time.monotonic() + 90
            while simulated.setup.named("slow")[0] not in simulated.live():
                assert process.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.02)
            for _ in range(2):
                process.send_signal(getattr(signal, name))
            error = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, simulated.live()) == (3, [])
    assert "outputs are off" in error
