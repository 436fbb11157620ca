"""No answer is lost, and the summary says what happened."""

import gc
import re
import shutil
import stat

import greenlet
import numpy as np
import pytest
from case_parts import save
from helpers import THREE_BUSES, VALLEY, built, market, read_log, run_cli

import goc3solve
from goc3solve.driver.run import Run
from goc3solve.runtime.log import TimingLog

BEST = 517_937.8
AT_ONCE = "--work-limit", 1e-3


@pytest.fixture
def earlier(solved, tmp_path):
    """A good solution with its log, where the next run will write."""
    for name in ("solution.json", "solution.log.jsonl"):
        shutil.copy(solved.with_name(name), tmp_path)
    return tmp_path / "solution.json"


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_the_best_solution_at_a_path_survives_with_its_log_until_one_as_good_is_saved(earlier, solved, tmp_path):
    for _ in range(2):
        done = run_cli(THREE_BUSES, *AT_ONCE, cwd=tmp_path)
        assert re.search(r"kept: .*solution.earlier.json", done.stdout) and "no optimisation has" in done.stdout
        assert goc3solve.evaluate(THREE_BUSES, earlier).z < BEST - 1 and len(names(tmp_path)) == 4
        for suffix in (".json", ".log.jsonl"):
            assert (tmp_path / f"solution.earlier{suffix}").read_bytes() == solved.with_suffix(suffix).read_bytes()
    done = run_cli(THREE_BUSES, "--start", "solution.earlier.json", *AT_ONCE, cwd=tmp_path)
    assert "kept" not in done.stdout and names(tmp_path) == ["solution.json", "solution.log.jsonl"]


def test_a_solution_without_a_log_is_kept_by_its_score_but_another_cases_is_not(earlier, tmp_path):
    earlier.with_suffix(".log.jsonl").unlink()
    assert f"with z {BEST:.1f}"[:-1] in goc3solve.solve(THREE_BUSES, work_limit=1e-3, output=earlier).notes["kept"]
    goc3solve.solve(built(market()), output=earlier)
    assert names(tmp_path) == ["solution.earlier.json", "solution.json"]
    assert goc3solve.evaluate(THREE_BUSES, tmp_path / "solution.earlier.json").z == pytest.approx(BEST)


def test_a_batch_at_a_shorter_limit_keeps_the_better_solution(tiny, tmp_path):
    for options in ((), AT_ONCE):
        assert run_cli("batch", tiny, "--output-dir", tmp_path, *options).returncode == 0
    kept, own = (goc3solve.evaluate(tiny, tmp_path / f"tiny/solution{k}.json").z for k in (".earlier", ""))
    assert own < kept == pytest.approx(72_000, rel=1e-5)


def at_stage(monkeypatch, stage, act):
    write = TimingLog.write
    monkeypatch.setattr(
        TimingLog, "write", lambda log, name, **fields: write(log, name, **fields) or name != stage or act()
    )


def test_a_result_has_the_best_solution_though_its_folder_is_gone(tiny, monkeypatch, tmp_path):
    (folder := tmp_path / "out").mkdir()
    at_stage(monkeypatch, "first solution", lambda: shutil.rmtree(folder))
    result = goc3solve.solve(tiny, output=folder / "solution.json")
    assert result.written is None and "holds no solution" in result.notes["not written"]
    assert goc3solve.evaluate(tiny, result.solution).z == result.z == pytest.approx(72_000, rel=1e-5)


def test_a_missed_target_is_named():
    assert goc3solve.solve(VALLEY, cost_gap=1e-3, work_limit=0.1).notes["target"] == "cost_gap 0.001 was missed"


def test_a_bad_scheduler_address_touches_no_file(earlier, tmp_path):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert run_cli(THREE_BUSES, "--scheduler", "nonsense://", cwd=tmp_path).returncode == 2
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_rerun_keeps_the_files_mode(earlier):
    earlier.chmod(0o600)
    goc3solve.solve(THREE_BUSES, work_limit=1e-3, output=earlier)
    assert {stat.S_IMODE(path.stat().st_mode) for path in earlier.parent.glob("*.json")} == {0o600}


def test_ctrl_c_in_the_api_frees_the_run(monkeypatch, tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    def alive():
        gc.collect()
        return sum(type(each) is Run or (type(each) is greenlet.greenlet and bool(each)) for each in gc.get_objects())

    greenlet.getcurrent()
    before = alive()
    at_stage(monkeypatch, "contingency re-solves", interrupt)
    assert (
        goc3solve.solve(VALLEY, log=tmp_path / "log").reason
        == read_log(tmp_path / "log")[-1]["reason"]
        == "interrupted"
    )
    assert alive() == before


def test_numba_without_its_compiler_is_named(tmp_path):
    done = run_cli(save(market().document, tmp_path / "case.json"), cwd=tmp_path, env={"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 2 and "NUMBA_DISABLE_JIT" in done.stderr


def test_the_api_takes_a_dict_and_numpys_integers_and_names_a_wrong_type():
    assert goc3solve.solve(market().document, seed=np.int64(1)).z == pytest.approx(9000, abs=0.1)
    with pytest.raises(goc3solve.InputError, match="timeout"):
        goc3solve.solve(market().document, timeout="5")
