"""`@step` and `@merge_step`, which declare the functions of a sequence."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from .definition import Step

if TYPE_CHECKING:
    from ..bench.base import Prepared
    from ..network import Case
    from ..signals import Stimulus
    from .context import Test
    from .merge import Merged

Shots = Callable[["Test"], Mapping[str, "Case | Stimulus | Prepared"]]


def step(
    function: None = None,
    /,
    *,
    measures: Mapping[str, str] | None = None,
    records: Mapping[str, str] | None = None,
    shots: Shots | None = None,
    contacts: Iterable[str] = (),
    both_ends: bool = False,
    optional: bool = False,
    critical: bool = False,
    retries: int = 0,
    retry_from: Step | None = None,
    expects: Mapping[str, str] | None = None,
    relies_on: Iterable[str] = (),
) -> Callable[[Callable[["Test"], None]], Step]:
    """Declare a function of one `Test` as a step. Its docstring's first line is its title.

    `measures` and `records` map names to units; each of `measures` must have a limit. In a name,
    `{end}` stands for each end of the bench, and `{A,B,C}` for each of those words.
    `shots` gives named cases, which are checked against the bench before the step starts.
    The step is not run unless every end has `contacts`, and with `both_ends` there are two.
    A step that is not run keeps the run from passing, unless it is `optional`.
    Nothing is run after a `critical` step that failed. One that did not pass is tried again up
    to `retries` times, from the step `retry_from` if that is given.
    `expects` is like `measures`, but the step itself gives a limit where no limits file does.
    The step is not run once a step in `relies_on` has failed, or `Test.spoil` has named one.
    """
    if function is not None:
        raise TypeError("write @step(), with the brackets")
    if isinstance(contacts, str):
        contacts = [contacts]

    return partial(
        _declare,
        measures=dict(measures or {}),
        records=dict(records or {}),
        shots=shots,
        contacts=tuple(contacts),
        both_ends=both_ends,
        optional=optional,
        critical=critical,
        retries=retries,
        retry_from=retry_from.name if retry_from else None,
        expects=dict(expects or {}),
        relies_on=(relies_on,) if isinstance(relies_on, str) else tuple(relies_on),
    )


def merge_step(
    *, measures: Mapping[str, str] | None = None, records: Mapping[str, str] | None = None
) -> Callable[[Callable[["Merged"], None]], Step]:
    """Declare a step that needs both ends' measurements and no bench.

    It runs when two stations' results are merged, or last on a bench that holds both relays.
    """
    return partial(_declare, measures=measures or {}, records=records or {}, merged=True)


def _declare(function: Callable[[Any], None], **options: Any) -> Step:
    title = (inspect.getdoc(function) or "").partition("\n")[0].rstrip(".")
    return Step(function, function.__name__.replace("_", "-"), title, **options)
