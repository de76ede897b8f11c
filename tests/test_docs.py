"""Every command and snippet in the README and the manual is run, or parsed if it cannot be.

A page runs from top to bottom in a folder that `hiltest init .` has filled. `console` and
`python` blocks run. A block whose first line is `# name.ext` is saved under that name. The
hiltest commands of `sh` blocks need hardware, a display or minutes, so they are only parsed.

A worked job starts in an empty folder, and must print the output that it shows, apart from the
digits. `python docs/make_tutorial_pictures.py` renews that output.
"""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer

from hiltest.cli import build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^(\$ (?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        if words := shlex.split(line.removeprefix("$ "), comments=True):
            yield words


def wording(output):
    """Its lines without what varies between machines: numbers, spacing and a path's slashes."""
    plain = re.sub(r"-?\d[\d.]*|SIM[0-9A-F]{8}|─|\.\.\.", " ", output.replace("\\", "/"))
    return {" ".join(line.split()) for line in plain.splitlines()} - {""}


def parse(words):
    command = typer.main.get_command(build_app())
    while hasattr(command, "commands") and words and words[0] in command.commands:
        command, words = command.commands[words[0]], words[1:]
    command.make_context("hiltest", list(words))
    return command


@each_page
@pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")
def test_the_page_works_as_written(page, cli, tmp_path, monkeypatch):
    worked_job = page.read_text("utf-8").startswith("# Worked job")
    if not worked_job:
        assert cli("init", ".")[0] == 0
    monkeypatch.syspath_prepend(tmp_path)
    names = {"__name__": "snippet"}
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        assert language in ("console", "python", "toml", "sh", "text"), text
        if language == "toml":
            tomllib.loads(text)
        if saved := re.match(r"# ([\w./-]+\.(?:py|toml|csv|txt))\n", text):
            (tmp_path / saved[1]).write_text(text, "utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "console":
            for command, shown in COMMAND.findall(text):
                (words,) = commands(command)
                if words[0] == "hiltest":
                    status, out, err = cli(*words[1:])
                    stated = re.search(r"# exit status (\d)$", command)
                    assert status == (int(stated[1]) if stated else 0), f"{words}: {err}"
                    if worked_job:
                        assert wording(shown) <= wording(out + err), words
                else:
                    rest = words[1:] if words[0] == "python" else ["-m", *words]
                    subprocess.run([sys.executable, *rest], check=True, capture_output=True)
        elif language == "sh":
            for words in commands(text):
                if words[0] == "hiltest":
                    assert not hasattr(parse(words[1:]), "commands"), words
                elif words[0] == "python" and words[1].startswith(("benchmarks/", "docs/")):
                    assert (ROOT / words[1]).is_file(), words


@each_page
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text("utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_every_command_is_in_the_reference():
    reference = (ROOT / "docs" / "commands.md").read_text("utf-8")
    names = typer.main.get_command(build_app()).commands
    assert [name for name in names if not re.search(rf"`{name}\b", reference)] == []
