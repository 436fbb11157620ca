"""One command gives one answer, on real workers as on simulated ones."""

import os

import pytest
from helpers import THREE_BUSES, VALLEY, read_log, run_cli, stages

import goc3solve


@pytest.fixture(autouse=True)
def every_core():
    """So that the two workers really run side by side."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    own = os.sched_getaffinity(0)
    os.sched_setaffinity(0, range(os.cpu_count()))
    yield
    os.sched_setaffinity(0, own)


def flags(options):
    return [
        word for key, value in options.items() for word in (f"--{key.replace('_', '-')}", value) if word is not True
    ]


@pytest.mark.parametrize(
    "options", [{"allow_switching": True, "seed": 3}, {"cost_gap": 1e-6}, {"algorithm": "tailored"}]
)
def test_two_real_workers_write_the_file_that_simulated_ones_do(options, tmp_path):
    options |= {"work_limit": 4, "workers": 2}
    assert run_cli(VALLEY, *flags(options), cwd=tmp_path).returncode == 0
    result, log = (
        goc3solve.solve(VALLEY, output=tmp_path / "own.json", **options),
        read_log(tmp_path / "solution.log.jsonl"),
    )
    assert (tmp_path / "own.json").read_bytes() == (tmp_path / "solution.json").read_bytes()
    assert (result.bound, result.work) == (log[-1]["bound"], log[-1]["work"]) and result.notes.get("optimised") is None
    assert log[0]["seed"] == options.get("seed", 0) and log[0]["options"]["work_limit"] == 4


def test_a_run_that_time_stopped_is_replayed_by_the_work_of_its_last_save(tmp_path):
    assert run_cli(VALLEY, "--timeout", 6, "--workers", 2, cwd=tmp_path).returncode == 0
    last = stages(read_log(tmp_path / "solution.log.jsonl"), "save")[-1]
    goc3solve.solve(VALLEY, work_limit=last["work"], workers=2, output=tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "solution.json").read_bytes()


def test_a_short_run_is_the_beginning_of_a_long_one(tmp_path):
    for limit in (2.5, 4):
        goc3solve.solve(VALLEY, work_limit=limit, log=tmp_path / str(limit))
    short, long = ([(e["stage"], e["work"]) for e in read_log(tmp_path / str(k)) if e["work"] < 2.5] for k in (2.5, 4))
    assert len(short) > 4 and [each for each in short if each[0] != "save"] == [e for e in long if e[0] != "save"]


def test_a_file_that_lay_at_the_output_does_not_move_the_clock(tmp_path):
    first, second = (goc3solve.solve(THREE_BUSES, work_limit=1, output=tmp_path / "out.json") for _ in range(2))
    assert (first.z, first.work) == (second.z, second.work)
