"""The modules that hold commands, in the order of `hiltest --help`."""

# Each module has an `app`, and imports the heavy layers inside its commands.
MODULES = (
    "start",
    "shots",
    "jobs",
    "synth",
    "records",
    "analyze",
    "line_import",
    "bench",
    "campaigns",
    "sequences",
    "gui",
    "sim",
)
