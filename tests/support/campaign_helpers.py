"""Shots made up by hand, for tests that need no bench."""

import numpy as np

from hiltest.bench.instruments import Identity
from hiltest.bench.result import BenchInfo, ContactResult, RelayResult, Shot
from hiltest.network import example_case, save_case
from hiltest.signals import Trace

BENCH = BenchInfo(
    name="lab 2",
    simulated=False,
    instruments={"gen": Identity(maker="Keysight", model="33522B", serial="MY1")},
)


def relay(arrival_us=100.0, **operate_us):
    """A relay whose named contacts close that long after arrival; negative is before it."""
    contacts = {}
    for name, time in operate_us.items():
        if time is None:
            contacts[name] = ContactResult()
        elif time < 0:
            contacts[name] = ContactResult(misoperation=True, edges_us=(arrival_us + time,))
        else:
            contacts[name] = ContactResult(
                operated=True,
                operate_us=time,
                from_inception_us=arrival_us + time,
                edges_us=(arrival_us + time,),
            )
    trip = contacts.get("TRIP", ContactResult())
    return RelayResult(
        tripped=trip.operated,
        misoperation=trip.misoperation,
        operate_us=trip.operate_us,
        from_inception_us=trip.from_inception_us,
        arrival_us=arrival_us,
        arrival_source="model",
        contacts=contacts,
    )


def made_shot(title="AG", trip_us=1500.0, **fields):
    values = np.sin(np.arange(6)[:, None] + np.arange(900) * 2 * np.pi * 60 / 1e4) * 90
    defaults = {
        "simulated": False,
        "relays": {"S": relay(TRIP=trip_us), "R": relay(300.0, TRIP=trip_us)},
        "scheme_us": trip_us,
        "stimulus": {"kind": "steps", "title": title},
        "bench": BENCH,
        "waveforms": {end: {"overview": Trace(-0.034, 1e4, values)} for end in "SR"},
    }
    return Shot(**defaults | fields)


def write_plan(folder, text, **case_values):
    """A plan beside the example case, changed by `case_values`."""
    save_case(example_case().with_values(case_values), folder / "case.toml")
    path = folder / "plan.toml"
    path.write_text(f'case = "case.toml"\n{text}', encoding="utf-8")
    return path


def case_shot(s, r=None, number=1, values=None, **fields):
    """A shot of the example case in which the relays did what `s` and `r` say."""
    case = example_case().with_values(values or {})
    stimulus = {"kind": "case", "title": case.title, "case": case.model_dump(mode="json")}
    relays = {"S": s} if r is None else {"S": s, "R": r}
    return made_shot(id=number, relays=relays, stimulus=stimulus, **{"waveforms": {}} | fields)
