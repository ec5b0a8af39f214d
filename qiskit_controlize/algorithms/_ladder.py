"""Choose times for robust phase estimation that a device's clock can realize."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

from .._errors import ControlizeError, SliceTooShortError
from ._experiment import CompiledTest, Experiment

# Allows for floating-point noise where times are compared.
SLACK = 1 + 1e-9


def realizable_ladder(
    experiment: Experiment, ideal: Sequence[float], first_at_most: float
) -> list[CompiledTest]:
    """Return tests whose real times start early enough, and then at most double.

    They end at the last ideal time or later, unless the clock leaves a gap before it. Only the
    pass manager knows how a time is rounded, so other times are tried where one falls badly.
    """
    goal = ideal[-1]
    tests: dict[float, CompiledTest] = {}
    tried: set[float] = set()
    wanted = list(ideal)
    while wanted:
        tried.update(wanted)
        tests |= {test.time: test for test in _compile(experiment, wanted) if test.time}
        untried = ([t for t in ts if t not in tried] for ts in _mends(tests, first_at_most, goal))
        wanted = [times[0] for times in untried if times]

    ladder: list[float] = []
    reach = first_at_most
    while not ladder or ladder[-1] * SLACK < goal:
        within = [time for time in tests if max(ladder, default=0) < time <= reach * SLACK]
        if not within:
            break
        ladder.append(min((time for time in within if time * SLACK >= goal), default=max(within)))
        reach = 2 * ladder[-1]
    if not ladder:
        shortest = f", and the shortest found is {min(tests):.3g}" if tests else ""
        # The shortest time t resolves a range of width 4π / 3t.
        width = f" to {first_at_most / min(tests):.1%} of its width or less" if tests else ""
        raise ControlizeError(
            f"energy_range needs a first time of at most {first_at_most:.3g}, or energies in it "
            f"would alias. Delays are rounded to the device's clock, which allows no such time"
            f"{shortest}. Narrow energy_range{width}, or give the box a promise with fewer terms."
        )
    return [tests[time] for time in ladder]


def whole_ladder(period: float, goal: float, first_at_most: float, scalable: bool) -> list[float]:
    """Return times that at most double up to the goal, and run a circuit whole where they can."""
    counts: list[float] = [math.ceil(goal / period / SLACK)]
    while counts[-1] * period > first_at_most * SLACK:
        if counts[-1] <= 1 and not scalable:
            raise ControlizeError(
                "The circuit is no product formula, so it runs only whole, and energies in "
                f"energy_range would alias. Narrow it to {first_at_most / period:.1%} of its width "
                "or less, or leave it out for the eigenphase."
            )
        counts.append(math.ceil(counts[-1] / 2) if counts[-1] > 1 else counts[-1] / 2)
    return [count * period for count in counts[::-1]]


def _mends(tests: dict[float, CompiledTest], first: float, goal: float) -> list[list[float]]:
    """Return, for each fault of the real times, the times to ask for in turn."""
    times = sorted(tests)
    if not times or times[0] > first * SLACK:
        return [[first * factor for factor in (1, 0.75, 0.55)]]
    mends = [
        [(early + late) / 2, 2 * early, 1.5 * early]
        for early, late in pairwise(times)
        if late > max(2 * early, first) * SLACK and early * SLACK < goal
    ]
    if times[-1] * SLACK < goal:
        mends.append([goal * factor for factor in (1.05, 1.25, 1.5, 2)])
    return mends


def _compile(experiment: Experiment, times: Sequence[float]) -> list[CompiledTest]:
    """Compile the times, less those whose slices are too short for the device."""
    try:
        return experiment.compile(times)
    except SliceTooShortError:
        if len(times) == 1:
            return []
    return [test for time in times for test in _compile(experiment, [time])]
