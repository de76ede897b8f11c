"""What a report says in words: test points, what was left untested, and which relays."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

GapKind = Literal["does not apply", "not tested", "cannot be decided"]


class Stored(BaseModel):
    """A value that is kept with a run."""

    model_config = ConfigDict(frozen=True)


class Point(Stored):
    """One test point, as a row of the report. Any part but the subject may be empty."""

    subject: str
    """What is tested, such as "Zone 1 ground reach"."""
    end: str = ""
    """The relay that is judged."""
    fault: str = ""
    place: str = ""
    injected: str = ""
    """The secondary amounts at that relay."""
    expected: str = ""
    """If the step leaves this empty, it is the measurement's limit."""
    found: str = ""
    """If the step leaves this empty, it is the measured value."""
    operate_us: float | None = None
    """From the fault's arrival at that relay."""
    uncertainty_us: float | None = None
    read_from: str = ""
    """Where the answer came from: "contact", "sequence of events", "record" or "settings"."""
    shots: tuple[int, ...] = ()
    """The shots that decided it. The first is the one to show."""
    check: str = ""
    """What to look at if it failed."""


class Gap(Stored):
    """Something that a step left without a verdict."""

    kind: GapKind
    """The relay lacks it; the bench cannot test it; or this bench or line gives no clear answer."""
    subject: str
    reason: str

    def __str__(self) -> str:
        return f"{self.subject}: {self.kind}, because {self.reason}"


class RelayIdentity(Stored):
    """One relay under test. Whatever is not known is empty."""

    model: str = ""
    serial: str = ""
    firmware: str = ""
    read_from: Literal["link", "operator", ""] = ""
    profile: str = ""
    """The title of the relay profile that the intended settings name."""
    profile_basis: str = ""
    """Where that profile's facts come from."""
