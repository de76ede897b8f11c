"""The pair of reference relays as installed: their settings, and any planted defects."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..relay import RelayOutput, RelaySettings, run_relays, settings_for
from ..relay.run import Inputs
from ..signals import Nameplate, Terminals
from .defects import Defect, plant


@dataclass(frozen=True)
class Installation:
    """What the model bench and the simulated benches both feed."""

    settings: RelaySettings | Mapping[str, RelaySettings] | None = None
    """What the relays really hold in place of their intended settings: for both, or by end."""
    defects: tuple[Defect, ...] = ()

    def run(
        self, terminals: Mapping[str, Terminals], nameplate: Nameplate, inputs: Inputs | None = None
    ) -> dict[str, RelayOutput]:
        """Set the relays for this line, and let them watch their terminals."""
        settings = {end: self.held(nameplate, end) for end in terminals}
        return run_relays(*plant(self.defects, terminals, settings), inputs=inputs)

    def held(self, nameplate: Nameplate, end: str) -> RelaySettings:
        """The complete settings of the relay at `end`, before any defect is planted."""
        changes = self.settings.get(end) if isinstance(self.settings, Mapping) else self.settings
        return settings_for(nameplate, end, changes)

    def describe(self) -> dict[str, Any]:
        """The arguments of `open_bench` that make it again."""
        given = None
        if isinstance(self.settings, Mapping):
            given = {end: each.given() for end, each in self.settings.items()}
        elif self.settings:
            given = self.settings.model_dump(mode="json", exclude_unset=True)
        return {"defects": [str(defect) for defect in self.defects], "relay_settings": given}
