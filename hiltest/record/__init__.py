"""Records from relays, recorders, simulators and oscilloscopes. See docs/records.md."""

from .comtrade import record_from_files
from .edit import extend_prefault, resample, trim
from .formats import read_record, record_to_files, write_record
from .record import Analog, Record, Status, record_from_trace

__all__ = [
    "Analog",
    "Record",
    "Status",
    "extend_prefault",
    "read_record",
    "record_from_files",
    "record_from_trace",
    "record_to_files",
    "resample",
    "trim",
    "write_record",
]
