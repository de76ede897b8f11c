"""The elements that a relay's settings ask for, and the names that those settings may use."""

import difflib
import sys
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec

from ..code_files import announce
from ..errors import InputError
from ..settings.relay import RelaySettings
from .elements import standard_elements, trip_logic
from .relay import Element


def element_chain(settings: RelaySettings, extra: Sequence[Element] = ()) -> list[Element]:
    """The elements in order, after checking every name in the settings against them."""
    chain = [*standard_elements(), *map(_imported, settings.elements), *extra]
    chain += trip_logic(chain)
    names = [name for element in chain for name in result_names(element)]
    if twice := {name for name in names if names.count(name) > 1}:
        raise InputError(f"relay settings: two elements have a result called {min(twice)}")
    mapping = settings.contacts.mapping
    _known("disabled", settings.disabled, names)
    _known("contacts.mapping", (name for each in mapping.values() for name in each), names)
    _known("contacts.delays_us", settings.contacts.delays_us, contact_map(settings, chain))
    return chain


def result_names(element: Element) -> Iterable[str]:
    """Every result of an element, once."""
    return dict.fromkeys((*element.outputs, *element.trips, *element.internal))


def _known(key: str, given: Iterable[str], names: Collection[str]) -> None:
    for name in given:
        if name not in names:
            near = difflib.get_close_matches(name.upper(), list(names), 1)
            hint = f"did you mean {near[0]}?" if near else f"choose from {', '.join(names)}"
            raise InputError(f"relay settings: {key}: there is no {name}; {hint}")


def _imported(path: str) -> Element:
    module, _, name = path.partition(":")
    if module not in sys.modules:
        spec = None
        # Looking for a module inside a package would already run the package.
        with suppress(ImportError, ValueError):
            spec = find_spec(module.partition(".")[0])
        origin = f"{module} ({spec.origin})" if spec and spec.origin else module
        announce(origin, "an element in the relay settings")
    try:
        kind = getattr(import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise InputError(f"relay settings: elements: {path}: {error}") from None
    if not (isinstance(kind, type) and issubclass(kind, Element)):
        raise InputError(f"relay settings: elements: {path} is not a hiltest.relay.Element")
    return kind()


def contact_map(settings: RelaySettings, chain: Sequence[Element]) -> dict[str, tuple[str, ...]]:
    """Each contact and the results that close it, the trip contacts first."""
    own = {name: (name,) for element in (chain[-1], *chain) for name in element.outputs}
    return {**own, **settings.contacts.mapping}
