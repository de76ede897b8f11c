"""The keys of a CMC's table in the bench file."""

from typing import Annotated, Literal

from pydantic import Field

from hiltest.bench.instruments import Edge
from hiltest.files import FileModel


class Options(FileModel):
    """See docs/drivers.md."""

    max_voltage_v: float = Field(300, gt=0)
    max_current_a: float = Field(32, gt=0)
    amplitudes: Literal["rms", "peak"] = "rms"
    phase_reference: Literal["sequence", "state"] = "sequence"
    phase_offset_deg: float = 0
    trigger_module: int = Field(2, ge=1, le=16)
    trigger_output: int = Field(1, ge=1, le=16)
    pulse_input: int | None = Field(None, ge=1, le=16)
    synchronised: bool = False
    scan: bool = True
    trigger_edge: Edge = "falling"
    routing: dict[Literal["v1", "v2", "i1", "i2"], Annotated[int, Field(ge=1, le=99)]] = {}
    input_threshold_v: float | None = Field(None, gt=0, le=300)
    inputs_per_group: int = Field(2, ge=1, le=10)
    input_reaction_us: float = Field(220, ge=100, le=10_000)
    trigger_input: int | None = Field(None, ge=1, le=10)
