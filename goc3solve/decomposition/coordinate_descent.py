"""The restricted master, as an augmented Lagrangian over convex combinations, by coordinate descent.

A row's price is `clip(pull)`, and `pull` falls by the row's `step` for each unit supplied. That is an augmented
Lagrangian, whose minimum gives the next prices of a proximal bundle method. One move shifts weight between two
schedules of one owner, so a pass takes time in proportion to the owners.
"""

from typing import NamedTuple

import numpy as np

from goc3solve.arrays import Floats, Ints
from goc3solve.compiled import inner, jit

_FULL_PASS = 16  # an owner with nothing to gain is looked at once in so many passes
_SECANT_STEPS, _PLAIN_SECANTS = 14, 2


class Owners(NamedTuple):
    """Devices and auxiliaries. Each array marks where an owner's part of something begins."""

    column: Ints
    schedule: Ints  # in `Choices.order`


class Entries(NamedTuple):
    """The coupling matrix, by columns."""

    pointer: Ints
    row: Ints
    value: Floats


class Choices(NamedTuple):
    """Schedules, as the sparse rows of a matrix over the coupling constraints' variables."""

    order: Ints
    pointer: Ints
    column: Ints
    value: Floats
    cost: Floats
    weight: Floats


class Multipliers(NamedTuple):
    pull: Floats
    step: Floats
    lowest: Floats
    highest: Floats


class _Work(NamedTuple):
    first_varying: Ints  # by owner
    varying: Ints  # the columns in which an owner's schedules differ: the others cannot matter
    by_column: Floats  # for one owner
    price: Floats  # by row
    change: Floats  # by row
    moved: Ints  # the rows that change
    restless: Ints  # owners


def descend(
    owners: Owners, entries: Entries, choices: Choices, rows: Multipliers, tolerance: float, effort: float
) -> float:
    """Until a pass gains under `tolerance`. Returns how many numbers it read, which `effort` limits."""
    widest, size = int(np.diff(owners.column).max(initial=0)), len(rows.pull)
    first, varying = np.zeros_like(owners.column), np.empty(len(choices.column), np.uint32)
    _list_varying(owners, choices, np.zeros(widest), np.zeros(widest, np.int64), first, varying)
    price, moved = np.clip(rows.pull, rows.lowest, rows.highest), np.zeros(size, np.uint32)
    work = _Work(first, varying, np.zeros(widest), price, np.zeros(size), moved, np.zeros_like(owners.column))
    return effort - _descend(owners, entries, choices, rows, work, float(tolerance), float(effort))


def compile_descent() -> None:
    """An empty master, with the types of a real one."""
    real, wide, narrow = np.zeros(1), np.zeros(1, np.int64), np.zeros(1, np.uint32)
    choices = Choices(wide, wide, narrow, real, real, real)
    entries = Entries(narrow, narrow, real)
    add_changes(entries, real, real, real)
    descend(Owners(wide, wide), entries, choices, Multipliers(real, real, real, real), 0.0, 0.0)


@jit
def add_changes(entries: Entries, old: Floats, new: Floats, rows: Floats) -> None:
    """rows += matrix @ (new - old)."""
    for column in range(len(new)):
        if new[column] != old[column]:
            for e in range(entries.pointer[column], entries.pointer[column + 1]):
                rows[entries.row[e]] += entries.value[e] * (new[column] - old[column])


@jit
def _list_varying(owners: Owners, choices: Choices, value: Floats, alike: Ints, first: Ints, varying: Ints) -> None:
    count = 0
    for owner in range(len(owners.column) - 1):
        own, left = choices.order[owners.schedule[owner] : owners.schedule[owner + 1]], owners.column[owner]
        for k in own[: len(own) * (len(own) > 1)]:
            for p in range(choices.pointer[k], choices.pointer[k + 1]):
                at = choices.column[p] - left
                if not alike[at]:
                    value[at] = choices.value[p]
                alike[at] += value[at] == choices.value[p]
        for at in range((owners.column[owner + 1] - left) * (len(own) > 1)):
            if 0 < alike[at] < len(own):
                varying[count], count = left + at, count + 1
            alike[at] = 0
        first[owner + 1] = count


@jit
def _descend(
    owners: Owners, entries: Entries, choices: Choices, rows: Multipliers, work: _Work, tolerance: float, effort: float
) -> float:
    """Returns the effort that is left."""
    restless, count, passes = work.restless, 0, 0
    while effort > 0:
        full, regret = passes % _FULL_PASS == 0, 0.0
        size, count = len(owners.column) - 1 if full else count, 0
        for k in range(size):
            owner = k if full else restless[k]
            choice_count = owners.schedule[owner + 1] - owners.schedule[owner]
            if choice_count > 1:
                lost, fractional = _improve(owner, owners, entries, choices, rows, work)
                effort -= (2 + choice_count) * (
                    entries.pointer[owners.column[owner + 1]] - entries.pointer[owners.column[owner]]
                )
                regret += lost
                if fractional:
                    restless[count], count = owner, count + 1
        if full and regret <= tolerance:
            break
        passes, effort = passes + 1, effort - 1
        for k in range(count - 1, 0, -1):  # a fixed order converges much more slowly
            other = (k * 2654435761 + passes * 40503 * (k + 7)) % 1000003 % (k + 1)
            restless[k], restless[other] = restless[other], restless[k]
    return effort


@inner
def _improve(
    owner: int, owners: Owners, entries: Entries, choices: Choices, rows: Multipliers, work: _Work
) -> tuple[float, bool]:
    """Shift weight from the costliest schedule in use to the cheapest. Returns the regret, and if it is fractional."""
    first, earns = owners.column[owner], work.by_column
    _clear(earns, owners.column[owner + 1] - first)
    for column in work.varying[work.first_varying[owner] : work.first_varying[owner + 1]]:
        total = 0.0
        for e in range(entries.pointer[column], entries.pointer[column + 1]):
            total += entries.value[np.uint64(e)] * work.price[entries.row[np.uint64(e)]]
        earns[np.uint64(column - first)] = total
    best, worst, least, most, mean, used = 0, 0, np.inf, -np.inf, 0.0, 0
    for at in range(owners.schedule[owner], owners.schedule[owner + 1]):
        k = choices.order[at]
        cost = choices.cost[k]
        for p in range(choices.pointer[k], choices.pointer[k + 1]):
            cost -= choices.value[np.uint64(p)] * earns[np.uint64(choices.column[np.uint64(p)] - first)]
        if cost < least:
            best, least = k, cost
        if choices.weight[k] > 0:
            mean, used = mean + choices.weight[k] * cost, used + 1
            if cost > most:
                worst, most = k, cost
    if not most - least > 1e-12 * abs(least):
        return 0.0, used > 1
    count = _list_changes(owner, owners, entries, choices, best, worst, work)
    shifted = _line_search(rows, work, count, most - least, choices.weight[worst])
    choices.weight[best] += shifted
    choices.weight[worst] -= shifted
    for k in range(count):
        row = work.moved[k]
        rows.pull[row] -= shifted * rows.step[row] * work.change[row]
        work.change[row], work.price[row] = 0.0, _price(rows, row, 0.0)
    return mean - least, True


@inner
def _list_changes(
    owner: int, owners: Owners, entries: Entries, choices: Choices, to: int, away: int, work: _Work
) -> int:
    first, difference, count = owners.column[owner], work.by_column, 0
    _clear(difference, owners.column[owner + 1] - first)
    for p in range(choices.pointer[to], choices.pointer[to + 1]):
        difference[choices.column[p] - first] = choices.value[p]
    for p in range(choices.pointer[away], choices.pointer[away + 1]):
        difference[choices.column[p] - first] -= choices.value[p]
    for column in work.varying[work.first_varying[owner] : work.first_varying[owner + 1]]:
        amount = difference[np.uint64(column - first)]
        for e in range(entries.pointer[column], entries.pointer[column + (amount != 0)]):
            row = entries.row[np.uint64(e)]
            if work.change[row] == 0:
                work.moved[count], count = row, count + 1
            total = work.change[row] + amount * entries.value[np.uint64(e)]
            work.change[row] = total if total != 0 else 1e-300  # it is listed already
    return count


@inner
def _line_search(rows: Multipliers, work: _Work, count: int, gain: float, longest: float) -> float:
    """Where the gain from shifting more has fallen to nothing. It falls piecewise linearly."""
    low, high, at_low, at_high, shifted = 0.0, longest, gain, 0.0, longest
    for attempt in range(_SECANT_STEPS):
        left = gain
        for k in range(count):
            row = work.moved[k]
            left += work.change[row] * (_price(rows, row, shifted * work.change[row]) - work.price[row])
        if abs(left) < 0.1 * gain or (attempt == 0 and left >= 0):
            return shifted
        if left > 0:
            low, at_low, at_high = shifted, left, at_high / 2
        else:
            high, at_high = shifted, left
        if attempt >= _PLAIN_SECANTS and low == 0:  # prices at their limits flatten the gain, which misleads a secant
            shifted = min(gain / _most_curvature(rows, work, count), high / 2)
        elif attempt >= _PLAIN_SECANTS and high > 4 * low:
            shifted = np.sqrt(low * high)
        else:
            shifted = low + (high - low) * at_low / (at_low - at_high)
    return low


@inner
def _most_curvature(rows: Multipliers, work: _Work, count: int) -> float:
    """How fast the gain falls if no price is at a limit."""
    total = 1e-300
    for k in range(count):
        total += rows.step[work.moved[k]] * work.change[work.moved[k]] ** 2
    return total


@inner
def _price(rows: Multipliers, row: int, supplied: float) -> float:
    return min(max(rows.pull[row] - rows.step[row] * supplied, rows.lowest[row]), rows.highest[row])


@inner
def _clear(values: Floats, count: int) -> None:
    for k in range(count):
        values[k] = 0.0
