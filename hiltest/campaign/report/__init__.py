"""The HTML reports and the CSV table of a run."""
