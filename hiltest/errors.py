"""The errors that users see. Each carries the exit status of the command line."""

import warnings


class HiltestError(Exception):
    """A failure whose message is complete without a traceback."""

    exit_status = 3


class InputError(HiltestError):
    """A file, value or request that cannot be used. Nothing was energised."""

    exit_status = 2


class FileInUse(InputError):
    """A file cannot be replaced. On Windows that means another program has it open."""


class LimitError(InputError):
    """A waveform that this bench cannot or may not play. Nothing was energised."""


class BenchFault(HiltestError):
    """The bench failed. This never counts for or against a relay."""


class InstrumentError(BenchFault):
    """One instrument failed; the message starts with its name in the bench file."""

    def __init__(self, instrument: str, problem: str) -> None:
        super().__init__(instrument, problem)
        self.instrument = instrument
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.instrument}: {self.problem}"


class StorageError(HiltestError):
    """Results could not be written, so no verdict may be shown."""


class Aborted(HiltestError):
    """The operator or a signal stopped the work. Outputs are off."""


class UnsafeState(HiltestError):
    """An output could not be confirmed off. Never catch this to carry on."""


class HiltestWarning(UserWarning):
    """Something that the user should know, although the work goes on."""


def warn(message: str) -> None:
    """Tell the user; the command line prints this as one line on standard error."""
    warnings.warn(message, HiltestWarning, stacklevel=3)
