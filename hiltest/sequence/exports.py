"""A sequence's result as JUnit XML, JSON and CSV for other systems."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ..errors import InputError
from ..files import validate, write_atomically
from ..results import tables
from .outcome import SequenceResult, StepResult
from .store import check_format

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_DERIVED = ("passed", "failures", "verdict", "headline", "simulated", "not_run", "exit_status")
_COLUMNS = (
    "run sequence serial station operator started simulated run_verdict "
    "step attempt final step_verdict measurement value uncertainty unit min max equals verdict "
    "remark"
)


def as_json(result: SequenceResult) -> dict[str, Any]:
    """The verdict first, then all that is stored."""
    derived = {key: getattr(result, key) for key in _DERIVED}
    derived["untested"] = [gap.model_dump(mode="json") for gap in result.untested]
    return derived | result.model_dump(mode="json")


def write_json(result: SequenceResult, path: str | Path) -> None:
    """The object that `hiltest run --json` prints."""
    write_atomically(path, json.dumps(as_json(result), indent=1).encode() + b"\n")


def read_json(path: str | Path) -> SequenceResult:
    """The result in a file that `write_json` made."""
    try:
        stored = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError):
        stored = None
    if not isinstance(stored, dict) or not isinstance(stored.get("format"), int):
        raise InputError(f"{path} is not the JSON result of `hiltest run`")
    check_format(stored, str(path))
    return validate(SequenceResult, stored, str(path))


def write_csv(result: SequenceResult, path: str | Path) -> None:
    """A row per measurement of every attempt, and one for an attempt that has none."""
    tables.write_csv(path, _COLUMNS.split(), _rows(result))


def _rows(result: SequenceResult) -> Iterator[list[object]]:
    run: list[object] = [result.run, result.sequence, result.serial, result.station]
    run += [result.operator, result.started.isoformat(), result.simulated, result.verdict]
    for last in result.steps:
        for step in (*result.earlier(last), last):
            start = [*run, step.name, step.attempt, step is last, step.verdict]
            for one in step.readings:
                bounds = [getattr(one.limit, key, None) for key in ("min", "max", "equals")]
                value = [one.name, one.value, one.uncertainty, one.unit]
                yield [*start, *value, *bounds, one.verdict, one.cause]
            if step.reason or step.failures or not step.readings:
                yield [*start, *[None] * 8, step.reason or "; ".join(step.failures)]


def write_junit(result: SequenceResult, path: str | Path) -> None:
    """A test case per step. Marginal is a failure; a bench fault or an abort is an error."""
    suite = _element(None, "testsuite", name=result.sequence, hostname=result.station)
    suite.set("timestamp", f"{result.started:%Y-%m-%dT%H:%M:%S}")
    facts = _element(suite, "properties")
    for key in ("serial", "operator", "station", "simulated", "verdict", "run"):
        _element(facts, "property", name=key, value=getattr(result, key))
    for step in result.steps:
        case = _element(suite, "testcase", classname=result.sequence, name=step.name)
        case.set("time", f"{step.duration_s:.3f}")
        if step.verdict != "pass":
            tag = {"fail": "failure", "marginal": "failure", "not run": "skipped"}
            tag["does not apply"] = "skipped"
            message = "; ".join(step.failures) or step.reason
            _element(case, tag.get(step.verdict, "error"), type=step.verdict, message=message)
        lines = [line for attempt in (*result.earlier(step), step) for line in _lines(attempt)]
        _element(case, "system-out").text = _NOT_XML.sub("\ufffd", "\n".join(lines))
    if not result.passed and not (suite.findall("*/failure") or suite.findall("*/error")):
        # Nothing but passes and skips would read as a success.
        case = _element(suite, "testcase", classname=result.sequence, name="whole run")
        _element(case, "error", type=result.verdict, message="; ".join(result.failures))
    suite.set("time", f"{sum(step.duration_s for step in result.attempts):.3f}")
    suite.set("tests", str(len(suite.findall("testcase"))))
    for count, tag_name in (("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
        suite.set(count, str(len(suite.findall(f"*/{tag_name}"))))
    root = _element(None, "testsuites")
    root.append(suite)
    ElementTree.indent(root)
    write_atomically(path, ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n")


def _lines(step: StepResult) -> list[str]:
    readings = [
        f"{one.verdict}: {f'{one.name}: ' if one.point else ''}{one}" for one in step.readings
    ]
    return [f"attempt {step.attempt}: {step.verdict}", *readings, *map(str, step.gaps), *step.notes]


def _element(parent: ElementTree.Element | None, tag: str, **values: object) -> ElementTree.Element:
    texts = {key: _NOT_XML.sub("\ufffd", str(value)) for key, value in values.items()}
    element = ElementTree.Element(tag, texts)
    if parent is not None:
        parent.append(element)
    return element
