"""Campaigns: many shots from one plan, their measures and their reports. See docs/campaigns.md."""

from .measures.comparison import Comparison, compare
from .measures.formulas import Overreach, Spread
from .measures.statistics import ElementMeasures, Tally
from .measures.verdict import Summary, summarise
from .plan.points import Plan, load_plan, make_plan
from .report.csv_table import export_csv
from .report.pages import write_comparison, write_report
from .run.dry_run import DryRun, dry_run
from .run.runner import Progress, run_campaign

__all__ = [
    "Comparison",
    "DryRun",
    "ElementMeasures",
    "Overreach",
    "Plan",
    "Progress",
    "Spread",
    "Summary",
    "Tally",
    "compare",
    "dry_run",
    "export_csv",
    "load_plan",
    "make_plan",
    "run_campaign",
    "summarise",
    "write_comparison",
    "write_report",
]
