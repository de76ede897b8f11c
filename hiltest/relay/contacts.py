"""Output contacts: their delay and their bounce."""

from collections.abc import Sequence

from ..settings.relay import ContactSettings

_OPERATE_US = {"high-speed": 10.0, "electromechanical": 3000.0}
# After its first touch an armature opens and closes again at these times.
_BOUNCE_S = (120e-6, 270e-6, 450e-6, 520e-6)


def operate_s(settings: ContactSettings, name: str) -> float:
    """From the logic's decision to the first touch of the relay's own contact."""
    usual = _OPERATE_US[settings.kind] if settings.delay_us is None else settings.delay_us
    return settings.delays_us.get(name, usual) / 1e6


def contact_edges(
    settings: ContactSettings, name: str, changes_s: Sequence[float], stop_s: float
) -> tuple[float, ...]:
    """When a contact closes, opens, closes and so on, for logic that changes at these times."""
    if not changes_s:
        return ()
    delay_s = operate_s(settings, name)
    bounces = settings.kind == "electromechanical"
    if name.startswith("TRIP") and settings.interposing_ms:
        delay_s += settings.interposing_ms / 1e3
        bounces = True
    edges: list[float] = []
    for on_s, off_s in zip(changes_s[::2], [*changes_s[1::2], float("inf")], strict=False):
        # An armature that is released before it has travelled never touches.
        if bounces and off_s - on_s <= max(delay_s, _BOUNCE_S[-1]):
            continue
        edges.append(on_s + delay_s)
        if bounces:
            edges += [on_s + delay_s + after_s for after_s in _BOUNCE_S]
        edges.append(off_s + delay_s)
    return tuple(edge for edge in edges if edge <= stop_s)
