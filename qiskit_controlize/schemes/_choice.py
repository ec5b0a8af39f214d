"""Choose the cycle, the ordering and the steps for a task."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from .._errors import ControlizeError
from ..pauli_bits import Cost
from ._bounds import fewest
from ._cayley import eulerian_walk
from ._cycle import Cycle, build_cycle, wider_cycle
from ._design import Design, Task
from ._eulerian import EulerianDesign
from ._nesting import outer_frames
from ._options import Options
from ._promise import Promise

# Below this, rounding in double precision would outweigh a fourth-order bound.
_FINEST_NESTED = 1e-12
_MOST_STEPS = 1e200


def is_random(promise: Promise, options: Options) -> bool:
    """Tell whether the schedule depends on the seed."""
    return _ordering(promise, options) in ("shuffled", "sampled")


def _ordering(promise: Promise, options: Options) -> str:
    if options.ordering != "auto":
        return options.ordering
    return "sampled" if promise.kind == "arbitrary" and options.array is None else "nested"


def _whole_group(promise: Promise, options: Options) -> bool:
    sampled = _ordering(promise, options) == "sampled"
    return sampled and promise.kind == "arbitrary" and options.array is None


def check_size(promise: Promise, sites: int, options: Options) -> None:
    """Refuse at once a user's array that does not serve, or a promise whose array is too large."""
    if options.array is not None or (
        promise.kind != "terms" and not _whole_group(promise, options)
    ):
        cycle = build_cycle(promise, sites, options.array)
        if options.ordering == "eulerian":
            eulerian_walk(cycle)


def needs_norm(error: float) -> ControlizeError:
    """Return the error for a guarantee that has nothing to go by."""
    return ControlizeError(
        f"error={error} needs a bound on the Hamiltonian: give the box norm= or term_norm=, "
        "or give steps in place of error."
    )


def design(task: Task, options: Options) -> Design:
    """Return the design that the options ask for."""
    ordering, order, cycle = _ordering(task.promise, options), options.order, None
    if not _whole_group(task.promise, options):
        cycle = build_cycle(task.promise, task.sites, options.array)
    exact = cycle is not None and cycle.exact and not _trotterized(task)
    # An outer frame would change what is reversed, or has nothing to cancel.
    if ordering == "nested" and (task.reverse or exact or options.steps == 1):
        ordering = "fixed"
    single = exact and options.error is not None and ordering != "sampled"
    # Drives that take time gain by the second order, even where instant layers do not.
    if ordering == "sampled" or (single and ordering != "eulerian"):
        order = 1
    kind = EulerianDesign if ordering == "eulerian" else Design
    chosen = kind(task, options, cycle, ordering, order, options.steps or 1)
    if options.error is not None and not single:
        return _within(chosen, options.error)
    if ordering != "nested":
        return chosen
    return next(_fourth_order(chosen), None) or _nested(chosen, cycle)


def on_device(chosen: Design, cost: Cost) -> Design:
    """Reorder the rows for this cost of a layer, unless that would weaken the result."""
    if chosen.cycle is None or chosen.ordering in ("shuffled", "sampled"):
        return chosen
    cycle = chosen.cycle.reordered(cost)
    other = replace(chosen, cycle=cycle) if chosen.outer is None else _nested(chosen, cycle)
    error = chosen.options.error
    too_loose = error is not None and (other.bound() or 0) > error
    return chosen if too_loose or chosen.complete > other.complete else other


def _trotterized(task: Task) -> bool:
    return task.strength is not None and bool(task.strength.formula)


def _nested(chosen: Design, cycle: Cycle | None) -> Design:
    assert cycle is not None
    return replace(chosen, cycle=cycle, outer=outer_frames(cycle, chosen.order, chosen.steps))


def _fourth_order(chosen: Design) -> Iterator[Design]:
    """Yield the designs whose outer frames are complete within the steps, lightest first."""
    if (nested := _nested(chosen, chosen.cycle)).complete:
        yield nested
    task, options = chosen.task, chosen.options
    may_recolor = options.ordering == "auto" and options.array is None and chosen.order == 2
    if may_recolor and chosen.steps >= chosen.rows and not _trotterized(task):
        wider = wider_cycle(task.promise, task.sites, chosen.rows)
        if wider is not None and (nested := _nested(chosen, wider)).complete:
            yield nested


def _within(start: Design, error: float) -> Design:
    """Return the design with the fewest steps found whose bound is at most ``error``."""
    if start.task.strength is None:
        raise needs_norm(error)
    if start.task.time is None:
        raise ControlizeError(
            f"error={error} sets the steps from the time, which is still a parameter. "
            "Bind it first, or give steps in place of error."
        )

    def search(base: Design, least: int, most: float) -> Design | None:
        base.bound()  # computed once here, the constants are shared by every count of steps
        steps = fewest(lambda r: (base.with_steps(r).bound() or 0) <= error, least, most)
        return None if steps is None else base.with_steps(steps)

    plain = search(start, 1, _MOST_STEPS)
    if plain is None:
        raise ControlizeError(f"error={error} needs over {_MOST_STEPS} steps. Allow a larger one.")
    if start.ordering != "nested":
        return plain
    if plain.steps == 1 or error < _FINEST_NESTED:
        return replace(plain, ordering="fixed")
    # With steps of equal length, the bound of the fixed ordering holds for any outer frames.
    even = replace(plain, options=replace(plain.options, root_steps=1))
    found = [_nested(even, plain.cycle)]
    for nested in _fourth_order(plain):
        assert nested.outer is not None
        found += filter(None, [search(nested, len(nested.outer.rows), plain.steps)])
    return min(found, key=lambda candidate: candidate.steps)
