"""The scheduler on the work clock, with scripted replies: each task's argument is the work that it takes."""

import pytest
from helpers import scripted

from goc3solve import work
from goc3solve.runtime.deadline import Stopped
from goc3solve.runtime.task import Reply
from goc3solve.search.scheduler import Lock
from goc3solve.search.warm_starts import WarmStarted
from goc3solve.work import UNLIMITED


@pytest.fixture(autouse=True)
def no_delay(monkeypatch):
    monkeypatch.setattr("goc3solve.search.scheduler._DELAY", 0.0)


def spend(_context, amount):
    work.advance(amount)
    return amount


def finish(scheduler, *works):
    """When each ends."""
    ends, began = {}, work.now()

    def timed(k, steps):
        steps()
        ends[k] = work.now() - began

    started = [scheduler.start(lambda k=k, steps=steps: timed(k, steps), w) for k, (steps, w) in enumerate(works)]
    scheduler.wait(lambda: all(activity.ended for activity in started))
    return [ends[k] for k in range(len(works))]


def batch(scheduler, count, seconds=1.0, **options):
    return lambda: scheduler.map(spend, [(seconds,)] * count, **options)


@pytest.mark.parametrize(("workers", "seconds"), [(1, 96), (2, 48), (48, 2)])
def test_tasks_take_as_long_as_they_would_on_that_many_workers(workers, seconds):
    with scripted(workers) as scheduler, scheduler.stage("all") as entry:
        assert batch(scheduler, 96)() == [1.0] * 96
    assert entry["span"] == pytest.approx(seconds, abs=0.5) and (entry["busy"], entry["longest"]) == (96, 1)


def test_one_activity_fills_the_workers_that_another_leaves_idle():
    with scripted(48) as scheduler:
        ends = finish(scheduler, (batch(scheduler, 18, 10.0), 1.0), (batch(scheduler, 300), 0.05))
    assert ends == pytest.approx([10, 10], abs=0.5)


def test_workers_are_shared_by_weight_however_long_the_tasks():
    with scripted(2) as scheduler:
        ends = finish(scheduler, (batch(scheduler, 300), 3.0), (batch(scheduler, 100, 4.0), 1.0))
    assert ends == pytest.approx([200, 350], abs=8)


def test_reserved_workers_stay_free_for_brief_tasks():
    def pricing():
        with scheduler.reserving():
            for _ in range(10):
                batch(scheduler, 1, 0.1, brief=True)()
                work.advance(0.1)

    with scripted(2) as scheduler:
        ends = finish(scheduler, (pricing, 1.0), (batch(scheduler, 4, 10.0), 1.0))
    assert ends == pytest.approx([2, 22], abs=0.5) and scheduler.busy == pytest.approx(41)


def test_the_main_process_does_a_brief_task_if_every_worker_is_taken():
    with scripted(2) as scheduler:
        ends = finish(scheduler, (batch(scheduler, 2, 10.0), 1.0), (batch(scheduler, 1, brief=True), 1.0))
    assert ends[1] < 1.1 and scheduler.busy == 20


def test_an_obsolete_activity_starts_no_more_tasks():
    with scripted(2) as scheduler:
        scheduler.current.obsolete = lambda: scheduler.busy > 3
        assert batch(scheduler, 10)().count(None) in (4, 5, 6)


def test_a_lock_is_held_while_its_holder_waits():
    def exclusive():
        with lock.held():
            batch(scheduler, 1)()

    with scripted(48) as scheduler:
        lock = Lock(scheduler)
        assert finish(scheduler, *[(exclusive, 1.0)] * 3) == pytest.approx([1, 2, 3], abs=0.2)


def test_an_error_in_an_activity_is_raised_in_the_first_and_a_cancelled_one_frees_its_workers():
    with scripted(1) as scheduler:
        long = scheduler.start(batch(scheduler, 1, 100.0))
        with pytest.raises(ZeroDivisionError):
            finish(scheduler, (lambda: 1 / 0, 1.0))
        scheduler.cancel(long)
        assert long.ended and finish(scheduler, (batch(scheduler, 1), 1.0))[0] < 2


def test_replies_are_taken_in_the_order_of_their_work():
    order = []
    with scripted(3) as scheduler:
        finish(scheduler, *[(lambda k=k: order.extend(batch(scheduler, 1, k)()), 1.0) for k in (3.0, 1.0, 2.0)])
    assert order == [1, 2, 3]


def test_a_run_stops_at_its_work_limit_even_while_it_waits():
    with scripted(2) as scheduler, pytest.raises(Stopped, match="work limit"):
        scheduler.work_limit = 5.0
        batch(scheduler, 1, 100.0)()
    assert scheduler.stopped_at == 5


def test_only_the_first_solves_start_cold_and_one_that_fails_is_warmed():
    class Periods(WarmStarted):
        def warmed(self, task, period, seed):
            return task[0], period

    def solve(call):
        period, seed = call.arguments
        return Reply(None if (period, seed) == (4, None) else (period, seed), work=1.0)

    with scripted(2, solve) as scheduler:
        tasks, cold = [(t, None) for t in range(18)], {t: t for t in range(18)}
        found = Periods(scheduler, print, tasks, UNLIMITED, cold, {}).solve()
    distances = [abs(period - seed) for period, seed in found if seed is not None]
    assert len(distances) >= 16 and found[4][1] is not None and sorted(distances)[8] <= 2
