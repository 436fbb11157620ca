"""Which subsolvers get the workers, with scripted ones."""

from collections import Counter
from types import SimpleNamespace

import pytest
from helpers import scripted

from goc3solve import work
from goc3solve.search import portfolio
from goc3solve.search.subsolver import Outcome, Temper
from goc3solve.subsolvers.neighbourhood.search import Sizing


@pytest.fixture(autouse=True)
def no_delay(monkeypatch):
    monkeypatch.setattr("goc3solve.search.scheduler._DELAY", 0.0)


def play(workers, gains, limit=600, tasks=10, copies=False):
    """Each try takes so many tasks of one unit of work, and gains what `gains` says for it."""
    tries, plan = Counter(), SimpleNamespace(z=5e6, least_gain=1.0)

    def subsolver(name):
        def run(*_):
            scheduler.map(print, [(1.0,)] * tasks)
            tries[name] += 1
            plan.z += (gain := gains[name](tries[name]))
            return Outcome(gain)

        return SimpleNamespace(name=name, temper=Temper(1.0, 2, copies), ready=lambda _: True, run=run)

    with scripted(workers) as scheduler:
        run = SimpleNamespace(
            scheduler=scheduler, best=SimpleNamespace(plan=plan), pass_work=1.0, rng=str, gap_reached=lambda: False
        )
        portfolio.play(map(subsolver, gains), run, lambda: work.now() > limit)
        return tries, scheduler.busy / workers / work.now()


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
    sizing, sizes = Sizing(), []
    running = [sizing.cells] * workers
    for _ in range(2000):
        cells = running.pop(0)
        sizing.note(cells, None if cells > 400 else 0.3)
        running.append(sizing.cells)
        sizes.append(sizing.cells)
    assert 320 <= min(sizes) <= max(sizes) <= 500
