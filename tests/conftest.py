import os
import signal
import warnings
from pathlib import Path

# Before numpy and Qt load: tests run in parallel, and without a display.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
# A run in the background inherits an ignored Ctrl-C, and OpenHTF keeps the handler that it finds.
signal.signal(signal.SIGINT, signal.default_int_handler)

import pytest  # noqa: E402

try:
    import PySide6.QtWidgets  # noqa: F401
except ImportError as error:
    # pytest-qt would end the whole run, and the rest of the product needs no Qt.
    if os.environ.get("CI"):
        raise
    warnings.warn(f"the window's tests are left out: {error}", stacklevel=1)
    collect_ignore = ["gui"]
else:
    pytest_plugins = ["pytestqt.plugin"]

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of public records and reference waveforms."""
    if not (SHARED / "records").is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"{SHARED} is missing, and CI must run these tests")
        pytest.skip("needs ../shared")
    return SHARED


@pytest.fixture(scope="session", autouse=True)
def _results_outside_the_checkout(tmp_path_factory):
    os.environ["HILTEST_RESULTS"] = str(tmp_path_factory.mktemp("results"))


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in tmp_path: (exit status, stdout, stderr)."""
    from hiltest.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("HILTEST_RESULTS")

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run
