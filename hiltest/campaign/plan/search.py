"""Searches for the boundary of an element's operation, by bisection."""

import math
from collections.abc import Generator
from typing import Literal, NamedTuple, Self

from pydantic import Field, PositiveFloat, model_validator

from ...files import FileModel

Target = Literal["reach", "voltage-change", "resistance", "point-on-wave"]


class Quantity(NamedTuple):
    """What a search varies."""

    key: str
    label: str
    unit: str
    easy: float
    hard: float
    resolution: float


QUANTITIES: dict[str, Quantity] = {
    "reach": Quantity("location_pu", "reach", "pu", 0.01, 0.99, 0.01),
    "voltage-change": Quantity(
        "remaining_voltage_pu", "smallest voltage change", "pu", 1, 0.005, 0.005
    ),
    "resistance": Quantity("resistance_ohm", "largest resistance", "Ω", 0, 2000, 2),
    "point-on-wave": Quantity("point_on_wave_deg", "smallest point on wave", "°", 90, 0, 0.5),
}


class Search(FileModel):
    """A [search] table. It runs once for each case of its group."""

    find: Target
    element: str = "TRIP"
    end: Literal["S", "R"] = "S"
    start: float | None = Field(None, alias="from")
    stop: float | None = Field(None, alias="to")
    resolution: PositiveFloat | None = None

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        easy, hard = self.span
        if easy == hard:
            raise ValueError("from and to must differ")
        low, high = sorted((easy / 90, hard / 90))
        if self.find == "point-on-wave" and math.ceil(high) - math.floor(low) > 1:
            raise ValueError("from and to must lie on one slope of the wave, such as 0 to 90")
        if abs(hard - easy) > 1e9 * (self.resolution or self.quantity.resolution):
            raise ValueError("the resolution is too fine for this range")
        return self

    @property
    def quantity(self) -> Quantity:
        """Its key, unit and defaults."""
        return QUANTITIES[self.find]

    @property
    def span(self) -> tuple[float, float]:
        """The easiest value to detect and the hardest, whichever way round they were given."""
        usual = self.quantity
        low, high = sorted((usual.easy, usual.hard))
        given = (
            low if self.start is None else self.start,
            high if self.stop is None else self.stop,
        )
        if self.find == "point-on-wave":
            # Either side of the peak: the lower voltage is the harder.
            easy, hard = sorted(given, key=lambda angle: -abs(math.sin(math.radians(angle))))
        else:
            easy, hard = sorted(given, reverse=usual.easy > usual.hard)
        return easy, hard

    @property
    def steps(self) -> int:
        """How many intervals divide the span."""
        easy, hard = self.span
        return max(
            1, math.ceil(abs(hard - easy) / (self.resolution or self.quantity.resolution) - 1e-9)
        )

    @property
    def most_shots(self) -> int:
        """It takes this many, or one fewer."""
        return math.ceil(math.log2(self.steps + 2))

    def case_values(self, value: float) -> dict[str, float]:
        """A trial value as the case file would give it."""
        flipped = self.find == "voltage-change" or (self.find, self.end) == ("reach", "R")
        return {self.quantity.key: round(1 - value, 12) if flipped else value}

    def trials(self) -> Generator[float, bool, None]:
        """Yields each value to try; send it whether the element operated."""
        easy, hard = self.span
        # Starting outside the span spares a shot at each end unless the boundary is there.
        operates, fails = -1, self.steps + 1
        while fails - operates > 1:
            middle = (operates + fails) // 2
            if (yield round(easy + (hard - easy) * middle / self.steps, 9)):
                operates = middle
            else:
                fails = middle
