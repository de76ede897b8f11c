"""The HTML reports of a campaign and of a comparison."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w

from ...bench.result import Shot
from ...closed_loop import is_last
from ...errors import InputError
from ...network import Case
from ...results import Results
from ...results.pages import write_page
from ..measures.comparison import Comparison, pair_up
from ..measures.conditions import TAG, conditions_of
from ..measures.per_shot import POLE_WORDS
from ..measures.requirements import plural
from ..measures.statistics import Mask, Tally
from ..measures.verdict import TRIP_SPREADS, Summary, choose_run, plan_of, summarise
from ..plan.points import IN_TITLES, describe
from ..plan.tables import PlanFile

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# These keep a report quick to open, however badly a relay does.
PANELS = 6
FULL_FIGURES = 3
DRAWN_FAILURES = 1000
LISTED_ROWS = 500
# Fewer single shots than this make no curve worth drawing.
CHARTED_SHOTS = 10

# The values that `Conditions.text` or a shot's title gives already.
_SAID = (*IN_TITLES, "resistance_ohm", "point_on_wave_deg", "sir")
_HEADINGS = {
    "dependability": "Dependability",
    "time-by-sir": "Operating time by source strength",
    "time-by-resistance": "Operating time by fault resistance",
    "distribution": "Distribution of operating time",
    "sensitivity": "Sensitivity",
}
_RANGE = (
    "Lines are means from arrival, one hiding another where they agree;"
    " bars run from the fastest to the slowest."
)
_CAPTIONS = {
    "dependability": "Share of line faults for which an element operated, with 95% intervals.",
    "time-by-sir": f"Operating time against location, by SIR behind the relay. {_RANGE}",
    "time-by-resistance": f"Operating time against location, by fault resistance. {_RANGE}",
    "distribution": "Operating times from arrival, stacked by the fault's place on the line.",
    "sensitivity": "Share of line faults detected. White cells were not tried.",
    "scatter": "Operating times from arrival, where both elements operated.",
}


def write_report(
    results: Results, path: str | Path, run: int | None = None, *, all_failures: bool = False
) -> Summary:
    """Write one self-contained HTML file for a run, chosen as in `summarise`."""
    refuse_database(results, path)
    summary = summarise(results, run)
    stored = choose_run(results, summary.run or 0)
    plan, tally = plan_of(stored), summary.tally
    failed: dict[int, list[str]] = {}
    for check in summary.checks:
        for shot, message in check.failures:
            if shot is not None:
                failed.setdefault(shot, []).append(message)
    drawn = sorted(failed)[: None if all_failures else DRAWN_FAILURES]
    count = LISTED_ROWS if summary.shots <= 100 or not stored else 0
    listed = list(itertools.islice(filter(is_last, results.iter_shots(summary.run or 0)), count))
    write_page(
        path,
        Path(__file__).with_name("report.html"),
        title=summary.title,
        simulated=tally.simulated or bool(stored and stored.meta.get("bench", {}).get("simulated")),
        summary=summary,
        tally=tally,
        run=stored,
        plan=plan,
        case_text=_case_text,
        sources=_sources(stored.meta.get("sources", []), plan) if stored else [],
        lines=_lines(stored.meta.get("sources", [])) if stored else [],
        trip={key: tally.trip_spread(key) for key in TRIP_SPREADS},
        pole_words=POLE_WORDS,
        requested=list(_requested(summary, plan)),
        sections=list(_sections(summary)) if stored or summary.shots >= CHARTED_SHOTS else [],
        failed=len(failed),
        drawn=len(drawn),
        failures=(_failure(results, shot, failed[shot], n) for n, shot in enumerate(drawn)),
        shots=[(shot, _particulars(shot)) for shot in listed],
        pictures=[] if stored else _pictures(results, listed[-FULL_FIGURES:]),
        full_figures=FULL_FIGURES,
        most_rows=LISTED_ROWS,
        describe=describe,
        plural=plural,
    )
    return summary


def write_comparison(comparison: Comparison, path: str | Path) -> None:
    """Write one self-contained HTML file."""
    from .charts import pair_chart

    names, energies = comparison.names, comparison.energies_a2s
    with_energy = (~np.isnan(energies)).all(axis=0).any()
    write_page(
        path,
        Path(__file__).with_name("comparison.html"),
        title=f"{names[0]} against {names[1]}",
        simulated=comparison.simulated,
        comparison=comparison,
        times=pair_chart(comparison.times_us / 1e3, names, "Operating time", "ms"),
        energies=pair_chart(energies / 1e3, names, "Fault energy", "10³ A²s")
        if with_energy
        else None,
    )


def refuse_database(results: Results, path: str | Path) -> None:
    """An output must not replace the results that it is made from."""
    if Path(path).resolve() == results.path.resolve():
        raise InputError(f"{path} is the results database itself")


def _line_faults(tally: Tally) -> Mask:
    mask: Mask = (tally.column("internal") != 0) & (tally.column("search") == 0)
    return mask


def _requested(summary: Summary, plan: PlanFile) -> Iterator[tuple["Figure", str]]:
    from .charts import chart, pair_chart

    tally = summary.tally
    for wanted in plan.figure:
        trials = _line_faults(tally) & tally.in_group(wanted.group)
        shown = set(tally.names).difference(tally.rules.checks.absent)
        if not trials.any() or not {wanted.element, wanted.against or "TRIP"} <= shown:
            continue
        words = [wanted.caption, _CAPTIONS[wanted.kind], _basis(tally, trials)]
        if wanted.against:
            names = (wanted.element, wanted.against)
            paired = pair_up(summary, summary, names, names, wanted.group)
            figure = pair_chart(paired.times_us / 1e3, names, "Operating time", "ms")
            words.append(paired.headline)
        else:
            figure = chart(wanted.kind, tally, [wanted.element], trials)
        yield figure, " ".join(words).strip()


def _sections(summary: Summary) -> Iterator[tuple[str, "Figure", str]]:
    from .charts import chart

    tally = summary.tally
    names = [name for name, found in summary.notable.items() if found.kind != "reverse"]
    names = sorted(names, key=lambda name: name != "TRIP" and name not in tally.rules.elements)
    names = sorted(names[:PANELS], key=tally.rules.order)
    for kind, heading in _HEADINGS.items():
        trials = _suited(kind, tally)
        if names and trials.any():
            caption = f"{_CAPTIONS[kind]} {_basis(tally, trials)}"
            yield heading, chart(kind, tally, names, trials), caption


def _suited(kind: str, tally: Tally) -> Mask:
    """The trials of the group that best fits a chart. Pooling unlike groups would skew it."""
    faults = _line_faults(tally)
    if kind == "distribution":
        return faults
    faults &= ~np.isnan(tally.column("distance_pu"))
    graded = np.where(tally.column("resistance_ohm") > 1, tally.column("resistance_ohm"), 0)

    def fit(trials: Mask) -> tuple[int, ...]:
        keys = ("distance_pu", "sir", "point_on_wave_deg")
        places, sirs, angles = (len(np.unique(tally.column(key)[trials])) for key in keys)
        grades = len(np.unique(graded[trials]))
        merit = {
            "dependability": (places > 2,),
            "time-by-sir": (places > 2, sirs > 1),
            "time-by-resistance": (places > 2, grades > 1),
            "sensitivity": (grades > 1, min(grades, 12) * min(angles, 12)),
        }
        return (bool(trials.any()), *merit[kind], int(trials.sum()))

    return max((faults & tally.in_group(name) for name in tally.groups), key=fit, default=faults)


def _basis(tally: Tally, trials: Mask) -> str:
    names = [list(tally.groups)[int(n)] for n in np.unique(tally.column("group")[trials])]
    shots = plural(len(np.unique(tally.column("shot")[trials])), "shot")
    return f"From {shots}" + (
        f" of the group “{names[0]}”." if len(names) == 1 and names[0] else "."
    )


def _particulars(shot: Shot) -> str:
    """Enough to tell it from the plan's other shots."""
    tag = shot.stimulus.get(TAG, {})
    others = {key: value for key, value in tag.get("values", {}).items() if key not in _SAID}
    parts = (shot.stimulus.get("title"), conditions_of(shot).text, describe(others))
    text = ", ".join(filter(None, (*parts, "fast source off" * (not shot.fast))))
    return f"{text} ({tag['group']})" if tag.get("group") else text


def _lines(sources: list[list[dict[str, Any]]]) -> list[str]:
    """Each line that the plan played, in a few words."""
    cases = (Case.model_validate(own[0]) for own in sources if own and "record" not in own[0])
    return list(
        dict.fromkeys(
            f"{case.name + ': ' if case.name else ''}{case.system.voltage_kv:g} kV, "
            f"{case.system.frequency_hz:g} Hz, {case.nameplate.length_km:.4g} km"
            for case in cases
        )
    )


def _case_text(stored: dict[str, Any]) -> str:
    """With its defaults, such as 60 Hz, written out."""
    tables = Case.model_validate(stored).model_dump(mode="json", exclude_none=True)
    return tomli_w.dumps({key: table for key, table in tables.items() if table})


def _failure(results: Results, number: int, messages: list[str], rank: int) -> dict[str, Any]:
    from ...results.figures import shot_figure
    from .thumbnails import strip

    shot = results.shot(number)
    full = rank < FULL_FIGURES
    return {
        "shot": shot,
        "particulars": _particulars(shot),
        "messages": messages,
        "figure": shot_figure(shot, f"Shot {number}") if full else None,
        "strip": None if full else strip(shot),
    }


def _pictures(results: Results, shots: list[Shot]) -> Iterator[tuple["Figure", str]]:
    from ...results.figures import shot_figure

    for shot in shots:
        yield shot_figure(results.shot(shot.id or 0)), f"Shot {shot.id}."


def _sources(sources: list[list[dict[str, Any]]], plan: PlanFile) -> list[tuple[str, Any]]:
    """Each distinct case or list of records, with the groups that use it."""
    distinct = [found for n, found in enumerate(sources) if found not in sources[:n]]
    return [
        (
            ", ".join(g.name for g, own in zip(plan.groups, sources, strict=True) if own == found),
            found[:LISTED_ROWS],
        )
        for found in distinct
    ]
