"""Campaigns: many shots from one plan, their measures and their reports. See docs/campaigns.md."""

from .comparison import Comparison, compare
from .dry import DryRun, dry_run
from .export import export_csv
from .formulas import Overreach, Spread
from .plan import Plan, load_plan
from .report import write_comparison, write_report
from .runner import Progress, run_campaign
from .summary import Summary, summarise
from .tally import ElementMeasures, Tally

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
    "run_campaign",
    "summarise",
    "write_comparison",
    "write_report",
]
