"""What each release offered must keep working. The files in release_*/ were written or read by it, and never change."""

import csv
import inspect
import json
import re
import shutil

import click
import pytest
from case_parts import save
from helpers import ROOT, THREE_BUSES, market, read_log, run_cli

import goc3solve
from goc3solve.cli.main import commands


class Release:
    def __init__(self, name):
        self.folder = ROOT / f"tests/release_{name}"
        self.offered = json.loads((self.folder / "interface.json").read_text())
        self.solution = self.folder / "batch/three_buses/solution.json"
        self.log = self.solution.with_suffix(".log.jsonl")


@pytest.fixture(params=["1_0", "1_1", "1_2"])
def release(request):
    return Release(request.param)


SECOND = Release("1_1")  # which added convert and export
THIRD = Release("1_2")  # which added compare, and gave the spend
LOG_KEYS = {
    "start": {"format", "algorithm", "timeout", "workers", "buses", "devices", "periods"},
    "cone": {"seconds", "busy", "iteration", "rho"},
    "commitment": {"seconds", "busy", "iteration", "rho", "disagreement"},
    "save": {"z"},
    "bound": {"bound", "source"},
    "end": {"feasible", "final_z", "reason", "bound", "gap", "switched", "switching_gain"},
}
ATTRIBUTES = {
    "Result": ["feasible", "solution", "z", "seconds", "reason", "bound", "gap", "switched", "switching_gain"],
    "Evaluation": ["feasible", "z", "summary", "violations"],
    "Bound": ["bound", "method", "seconds"],
    "Case": ["periods", "hours", "division", "warnings"],
}


def test_every_command_keeps_its_arguments_flags_and_choices(release):
    for name, flags in release.offered["commands"].items():
        now = {
            flag: parameter
            for k, parameter in enumerate(commands.commands[name].params)
            for flag in (parameter.opts if isinstance(parameter, click.Option) else [f"argument {k}"])
        }
        for flag, choices in flags.items():
            assert set(choices) <= set(getattr(now.pop(flag).type, "choices", []))
        assert not any(parameter.required for parameter in now.values())


def test_the_api_keeps_its_names_arguments_and_defaults(release):
    assert set(release.offered["names"]) <= set(goc3solve.__all__) and issubclass(goc3solve.InputError, ValueError)
    for name, offered in release.offered["functions"].items():
        parameters = inspect.signature(getattr(goc3solve, name)).parameters.values()
        now = {f"{p.name} {p.kind.name}" + ("" if p.default is p.empty else f" {p.default!r}"): p for p in parameters}
        assert [entry for entry in now if entry in offered] == offered
        assert all(p.default is not p.empty and p.kind is p.KEYWORD_ONLY for e, p in now.items() if e not in offered)


def test_results_and_logs_keep_their_attributes_and_keys(tmp_path):
    case = goc3solve.read_case(THREE_BUSES)
    result = goc3solve.solve(case, timeout=100, algorithm="tailored", gap=0.1, log=tmp_path / "log")
    others = goc3solve.evaluate(case, result.solution), goc3solve.bound(case, method="periods")
    found = {type(each).__name__: each for each in (case, result, *others, goc3solve.convert(SECOND.folder / "grid.m"))}
    for kind, names in (
        *ATTRIBUTES.items(),
        *SECOND.offered["attributes"].items(),
        *THIRD.offered["attributes"].items(),
    ):
        assert all(hasattr(found[kind], name) for name in names)
    log = {entry["stage"]: entry for entry in read_log(tmp_path / "log")}
    for stage, keys in (*LOG_KEYS.items(), *SECOND.offered["log"].items(), *THIRD.offered["log"].items()):
        assert {*keys, "elapsed"} <= set(log[stage])
    assert log["start"]["format"] == 1


def test_json_output_keeps_its_keys_and_a_stored_solution_its_score(release):
    scored = json.loads(run_cli("evaluate", THREE_BUSES, release.solution, "--json").stdout)
    bounded = json.loads(
        run_cli("bound", THREE_BUSES, "--method", "periods", "--solution", release.solution, "--json").stdout
    )
    assert set(release.offered["evaluate"]) <= set(scored) and set(release.offered["bound"]) <= set(bounded)
    assert scored["feas"] == 1 and scored["z"] == pytest.approx(read_log(release.log)[-1]["final_z"], rel=1e-12)


def test_exit_statuses_and_the_summary_keep_their_meaning(release, tmp_path):
    spoilt = json.loads(release.solution.read_text())
    spoilt["time_series_output"]["bus"][0]["vm"][0] = 2.0
    done = run_cli(THREE_BUSES, "--start", release.solution, "--timeout", 5, cwd=tmp_path)
    assert done.returncode == 0
    assert {"feasible", "z", "seconds", "stopped", "written"} <= set(re.findall(r"^(\w+):", done.stdout, re.M))
    assert run_cli("evaluate", THREE_BUSES, save(spoilt, tmp_path / "spoilt.json")).returncode == 1
    assert run_cli("check", release.solution).returncode == run_cli(THREE_BUSES, "--no-such-flag").returncode == 2


def test_a_comparison_keeps_its_keys():
    assert set(THIRD.offered["compare"]) <= set(goc3solve.compare(THREE_BUSES, SECOND.solution, THIRD.solution))


def test_a_stored_log_opens_in_a_report(release, tmp_path):
    assert (
        run_cli(
            "report", THREE_BUSES, release.solution, "--log", release.log, "--output", tmp_path / "page.html"
        ).returncode
        == 0
    )
    assert "z over time, and time by stage" in (tmp_path / "page.html").read_text()


def test_a_stored_batch_resumes(release, tmp_path):
    folder, cases = shutil.copytree(release.folder / "batch", tmp_path / "out"), (tmp_path / "cases").resolve()
    state = (folder / ".batch.json").read_text()
    (folder / ".batch.json").write_text(state.replace('"/cases/', f'"{cases}/'))
    timeout = json.loads(state)["cases"][0].get("inputs", {"timeout": 40})["timeout"]
    cases.mkdir()
    shutil.copy(THREE_BUSES, cases)
    save(market().document, cases / "unsolved.json")
    assert run_cli("batch", cases, "--output-dir", folder, "--timeout", timeout, "--bound").returncode == 0
    (header, old), (columns, kept, new) = (
        csv.reader((place / "summary.csv").read_text().splitlines()) for place in (release.folder / "batch", folder)
    )
    assert header == columns[: len(header)] and kept[: len(old)] == old and new[:2] == ["unsolved", "solved"]
    assert (folder / "three_buses/solution.json").read_bytes() == release.solution.read_bytes()


@pytest.mark.parametrize("release", [SECOND, THIRD], ids=["1_1", "1_2"])
def test_exported_tables_keep_their_columns_in_order(release, tmp_path):
    assert run_cli("export", THREE_BUSES, release.solution, "--output-dir", tmp_path).returncode == 0
    tables = goc3solve.export(THREE_BUSES, release.solution)
    for name, columns in release.offered["tables"].items():
        header = (tmp_path / f"{name}.csv").read_text().splitlines()[0].split(",")
        assert header[: len(columns)] == columns == list(tables[name])[: len(columns)]
    assert all(isinstance(note, str) for note in tables.notes) and tables.notes


@pytest.mark.parametrize("sources", SECOND.offered["uids"])
def test_a_conversion_keeps_its_uids(sources, tmp_path):
    done = run_cli("convert", *sources.split(), "--division", 1, "--output", tmp_path / "case.json", cwd=SECOND.folder)
    document = json.loads((tmp_path / "case.json").read_text())
    lists = document["network"] | document["reliability"]
    for name, uids in SECOND.offered["uids"][sources].items():
        assert done.returncode == 0 and [item["uid"] for item in lists[name]] == uids.split()
