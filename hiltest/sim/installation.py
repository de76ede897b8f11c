"""The pair of reference relays as installed: their settings, and any planted defects."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..relay import RelayOutput, RelaySettings, run_relays, settings_for
from ..signals import Nameplate, Terminals
from .defects import Defect, plant


@dataclass(frozen=True)
class Installation:
    """What the model bench and the simulated benches both feed."""

    settings: RelaySettings | None = None
    defects: tuple[Defect, ...] = ()

    def run(
        self, terminals: Mapping[str, Terminals], nameplate: Nameplate
    ) -> dict[str, RelayOutput]:
        """Set the relays for this line, and let them watch their terminals."""
        settings = {end: settings_for(nameplate, end, self.settings) for end in terminals}
        return run_relays(*plant(self.defects, terminals, settings))

    def describe(self) -> dict[str, Any]:
        """The arguments of `open_bench` that make it again."""
        return {
            "defects": [str(defect) for defect in self.defects],
            "relay_settings": self.settings
            and self.settings.model_dump(mode="json", exclude_unset=True),
        }
