"""Which moves get the workers, with scripted moves on a virtual clock."""

from collections import Counter

import pytest
from helpers import scripted

from goc3solve.algorithms.policy import Policy
from goc3solve.algorithms.portfolio import Move, Outcome, Portfolio
from goc3solve.heuristics.search import Sizing
from goc3solve.heuristics.settings import HeuristicSettings


def play(workers, gains, seconds=600, tasks=10, **options):
    """Each try of a move takes so many tasks of a second, and gains what `gains` says for it."""
    tries, z = Counter(), [5e6]

    def make(name):
        scheduler.map(print, [(1.0,)] * tasks, scheduler.deadline)
        tries[name] += 1
        z[0] += (gain := gains[name](tries[name]))
        return Outcome(gain)

    with scripted(workers) as scheduler:
        portfolio = Portfolio(scheduler, Policy(), lambda: z[0])
        for name in gains:
            portfolio.add(Move(lambda name=name: make(name), 1.0, 2, **options))
        portfolio.play(lambda: portfolio.resting or scheduler.deadline.elapsed > seconds)
        return tries, scheduler.busy / workers / scheduler.deadline.elapsed


def test_a_move_gets_time_in_proportion_to_what_it_gains():
    tries, busy = play(2, {"good": lambda _: 400.0, "poor": lambda _: 100.0}, tasks=11)
    assert tries["good"] / tries["poor"] == pytest.approx(4, rel=0.25) and busy > 0.95


def test_fruitless_moves_rest_and_wake_when_another_has_gained():
    assert play(2, {"one": lambda _: 0.0, "other": lambda _: 0.0})[0] == {"one": 2, "other": 2}
    assert play(2, {"idle": lambda _: 0.0, "late": lambda k: 500.0 * (k == 2)})[0]["idle"] > 2


def test_copies_of_moves_keep_48_workers_busy():
    gains = {"dive": lambda _: 50.0, "search": lambda _: 9.0}
    assert play(48, gains, 60)[1] < 0.45 and play(48, gains, 60, copies=True)[1] > 0.8


@pytest.mark.parametrize("workers", [2, 48])
def test_the_size_of_milps_settles_however_many_run_at_once(workers):
    sizing, sizes = Sizing(HeuristicSettings()), []
    running = [sizing.cells] * workers
    for _ in range(2000):
        cells = running.pop(0)
        sizing.note(cells, None if cells > 400 else 0.3)
        running.append(sizing.cells)
        sizes.append(sizing.cells)
    assert 320 <= min(sizes) <= max(sizes) <= 500
