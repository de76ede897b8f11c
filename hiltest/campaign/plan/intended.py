"""Fitting a plan's checks to the intended settings of the line that it is run on."""

from typing import Any

from ...network import Case
from ...settings.profiles import ELEMENTS
from ...signals import ENDS
from .tables import PlanFile

_REACHES = {
    "TD21": ("incremental.td21_reach_pu", "incremental.td21_ground_reach_pu"),
    "HS21": ("incremental.hs21_reach_pu", "incremental.hs21_ground_reach_pu"),
    "Z1": ("distance.zone1_pu", "distance.zone1_ground_pu"),
}
_PILOTS = {"pott": "permissive", "blocking": "blocking", "none": "none"}


def as_intended(file: PlanFile, case: Case) -> PlanFile:
    """The plan with the line's reaches, scheme and tripping mode, where it gives none itself."""
    # The relay brings scipy's filters, which a report would wait a second for.
    from ...relay import active_elements, settings_for

    settings = [settings_for(case.nameplate, end) for end in ENDS]
    active = set(active_elements(settings[0])) & set(active_elements(settings[1]))
    absent = [result for name in ELEMENTS if name not in active for result in ELEMENTS[name]]
    elements = {}
    for name, element in file.elements.items():
        reaches = [one.value(key) for one in settings for key in _REACHES.get(name, ())]
        if reaches and None not in reaches and element.reach_pu is None:
            # Overreach is counted from the longest, and dependability within the shortest.
            share = element.judged_reach_pu * min(reaches) / max(reaches)
            values = {"reach_pu": min(round(max(reaches), 4), 1), "judged_reach_pu": share}
            element = element.model_copy(update=values)
        elements[name] = element
    modes = {one.scheme.single_pole for one in settings}
    found: dict[str, Any] = {
        "pilot": _PILOTS[settings[0].scheme.kind],
        "single_pole": modes == {True},
        "three_pole": modes == {False},
        "absent": tuple(name for name in absent if name in elements),
    }
    given = file.checks.model_fields_set
    if given & {"single_pole", "three_pole"}:
        given = given | {"single_pole", "three_pole"}
    checks = file.checks.model_copy(update={k: v for k, v in found.items() if k not in given})
    return file.model_copy(update={"elements": elements, "checks": checks})
