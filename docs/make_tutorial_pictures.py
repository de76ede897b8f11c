"""Follow the worked jobs, and renew their printed output and docs/images/tutorial-*.png.

Run: python docs/make_tutorial_pictures.py [PAGE ...]. A report's picture needs chromium on the
PATH. A command that shows no output on its page gets none. One whose output has a line `...`
keeps as many lines above and below it as it has now.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent
# Per page: the file that the job writes, and its name among the pictures.
PICTURES = {
    "tutorial-lab.md": {"steps.png": "steps", "along.html": "along"},
    "tutorial-analyst.md": {"monday.png": "analysis", "played.png": "played"},
    "commissioning.md": {"rehearsal.html": "commissioning"},
    "production.md": {"line-results/reports/run-0002.html": "unit"},
}
SAVED = re.compile(r"^```(?:toml|text)\n(# ([\w.-]+)\n.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^(\$ (?:.*\\\n)*.*\n)((?:(?!\$ |```).*\n)*)", re.MULTILINE)
WIDTH_PX = 1100


def run(command: str, shown: list[str], folder: Path) -> str:
    """Run a page's command, and give as much of its output as the page shows."""
    words = shlex.split(command.removeprefix("$ ").replace("\\\n", " "), comments=True)
    done = subprocess.run(
        [sys.executable, "-u", "-m", *words],
        cwd=folder,
        env={name: value for name, value in os.environ.items() if name != "HILTEST_RESULTS"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        check=False,
    )
    if done.returncode and f"# exit status {done.returncode}" not in command:
        raise SystemExit(f"{command}{done.stdout}")
    lines = [line.rstrip() for line in done.stdout.splitlines()] if shown else []
    if "..." in shown:
        head = shown.index("...")
        lines = [*lines[:head], "...", *lines[len(lines) - len(shown[head + 1 :]) :]]
    width = max((len(line) for line in lines if line.strip("─")), default=0)
    return "".join(f"{line[:width]}\n" for line in lines)


def keep_picture(source: Path, name: str) -> None:
    """Store a small copy of a picture, or of the top of a report."""
    if source.suffix == ".html":
        page, source = source, source.with_suffix(".png")
        options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1000,850"]
        command = ["chromium", *options, f"--screenshot={source}", page.as_uri()]
        subprocess.run(command, check=True, capture_output=True)
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((WIDTH_PX, WIDTH_PX), Image.Resampling.LANCZOS)
    small = picture.quantize(128, Image.Quantize.FASTOCTREE)
    small.save(DOCS / "images" / f"tutorial-{name}.png", optimize=True)


def follow(page: str, folder: Path) -> None:
    """Do one job in an empty folder."""
    text = (DOCS / page).read_text("utf-8")
    for content, name in SAVED.findall(text):
        (folder / name).write_text(content, "utf-8")
    text = COMMAND.sub(lambda found: found[1] + run(found[1], found[2].splitlines(), folder), text)
    (DOCS / page).write_text(text, "utf-8")
    for source, name in PICTURES[page].items():
        keep_picture(folder / source, name)


if __name__ == "__main__":
    for page in sys.argv[1:] or PICTURES:
        with tempfile.TemporaryDirectory() as scratch:
            follow(Path(page).name, Path(scratch))
