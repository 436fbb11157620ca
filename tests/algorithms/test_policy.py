"""Which moves get the workers, with scripted moves on a virtual clock."""

from collections import Counter
from unittest.mock import Mock

import pytest
from goc3solve.algorithms.policy import Policy
from goc3solve.algorithms.portfolio import Move, Outcome, Portfolio
from goc3solve.algorithms.pricing import Pricing
from helpers import VALLEY, running, scripted

import goc3solve
from goc3solve.subsolvers.neighbourhood.search import Sizing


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


def test_the_last_move_that_is_awake_goes_on_while_it_gains():
    assert play(2, {"alone": lambda k: 500.0 * (k <= 5)})[0] == {"alone": 7}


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


@pytest.mark.parametrize(
    ("losses", "hurried", "lengths"),
    [
        ([0.5, 0.01], True, [1, 3, 3]),
        ([0.5, 0.3, 0.4], True, [1, 3, 9, 9]),
        ([0.5], False, [1, 1]),
        ([0.01], True, [1, 1]),
    ],
)
def test_a_dive_that_haste_has_spoilt_is_repeated_with_more_time(losses, hurried, lengths, monkeypatch):
    root, given, left = Mock(turnover=1.0, expected_cost=lambda: 0.0), [], [*losses, 0.0]
    optimum = Mock(generation=root, cost_of=lambda _: 1.0)

    def dive_within(_self, _root, _error, seconds, _budget):
        given.append(seconds / Policy().least_dive_seconds)
        return Mock(), left.pop(0), hurried

    monkeypatch.setattr(Pricing, "_dive_within", dive_within)
    with running(goc3solve.read_case(VALLEY), 1) as run:
        pricing = Pricing(run)
        first, _ = (pricing.dive(optimum, None, 0.0, run.deadline) for _ in range(2))
    assert given == pytest.approx(lengths) and first.gain == 1 - min(losses)
