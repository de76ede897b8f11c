"""How the analysis of records is printed."""

from typing import TYPE_CHECKING

from .common import print_table
from .record_text import map_line

if TYPE_CHECKING:
    from ..analysis.findings import Analysis


def _span(microseconds: float) -> str:
    return f"{microseconds / 1e3:.4g} ms" if microseconds >= 1000 else f"{microseconds:.4g} µs"


def print_analysis(analysis: "Analysis") -> None:
    """Each record's findings, the verdict, and every reservation."""
    for result in analysis.records:
        print(map_line(result.name, result.channels.inputs))
        if result.arrival_s is None or result.uncertainty_s is None:
            print(f"  Arrival     none can be trusted: {result.reason}")
        else:
            how = "first wave" if result.wave else "first changed sample"
            doubt = _span(float(f"{result.uncertainty_s * 1e6:.2g}"))
            at = f"{result.arrival_s * 1e3:.{5 if result.wave else 3}f} ms"
            print(f"  Arrival     {at} ± {doubt} ({how})")
        if result.trip_s is not None:
            print(f"  Trip        {result.trip_s * 1e3:.3f} ms ({result.trip})")
        if result.operate_us is not None:
            print(f"  Operate     {_span(result.operate_us)}")
        if result.fault_type:
            print(f"  Fault type  {result.fault_type}")
    if len(analysis.records) == 2:
        print(analysis.headline)
    elif candidates := analysis.records[0].candidates:
        print("Locations that the reflections suggest, likeliest first:")
        rows = (
            (f"{c.location_km:.2f}", f"{c.delay_us:.1f}", c.reflected_at, c.support)
            for c in candidates
        )
        print_table(("km", "Echo after µs", "Reflected at", "Waves that fit"), rows)
    for text in analysis.notes:
        print(f"Note: {text}")
