import json
import os
import re
import shutil
import subprocess

import pytest
from case_parts import save
from helpers import THREE_BUSES, market, read_log, run_cli
from random_case import random_case

import goc3solve
from goc3solve.data.document import DEVICES
from goc3solve.data.read_case import parse_case
from goc3solve.report.verdict import z_parts

HOSTILE = "<script>document.title='run'</script>$\\frac$"


@pytest.fixture(scope="module")
def page(solved, tmp_path_factory):
    folder, quoted = tmp_path_factory.mktemp("report"), json.dumps(HOSTILE)
    (folder / "case.json").write_text(THREE_BUSES.read_text().replace('"east"', quoted))
    solution = json.loads(solved.read_text().replace('"east"', quoted))
    solution["time_series_output"]["bus"][1]["vm"][2:5] = [1.25] * 3
    done = run_cli(
        "report",
        "case.json",
        save(solution, folder / "solution.json"),
        "--log",
        solved.with_suffix(".log.jsonl"),
        cwd=folder,
    )
    assert done.returncode == 0
    return folder / "report.html"


def test_the_page_is_self_contained_and_names_each_violation(page):
    text = page.read_text()
    assert "Infeasible" in text and "by up to 0.2 in period 2-4" in text and "<script" not in text
    assert all(address.startswith("data:") for address in re.findall(r'(?:src|href)="([^"]*)"', text))


def test_a_browser_shows_every_figure_and_keeps_uids_as_text(page, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("needs Chromium")
    drawn = "[...document.images].filter(image => image.naturalWidth > 500).length"
    probe = f"<script>onload = () => document.body.append('drawn ' + {drawn})</script>"
    (tmp_path / "page.html").write_text(page.read_text() + probe)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    flags += [
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    shown = subprocess.run(
        [browser, *flags, "--dump-dom", (tmp_path / "page.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert (
        f"drawn {page.read_text().count('<img')}" in shown
        and "<title>case.json" in shown
        and "&lt;script&gt;document.title" in shown
    )


def test_the_parts_sum_to_z():
    case = parse_case(random_case(5))
    evaluation = goc3solve.evaluate(case, goc3solve.solve(case, allow_switching=True, timeout=60).solution)
    assert sum(z_parts(evaluation).values()) == pytest.approx(evaluation.z, rel=1e-12)


@pytest.mark.parametrize("older", [False, True])
def test_another_cases_log_lends_no_bound(older, solved, tmp_path):
    start, *rest = read_log(solved.with_suffix(".log.jsonl"))
    document = json.loads(THREE_BUSES.read_text())
    if older:
        start = {key: value for key, value in start.items() if key != "case"} | {"devices": 99}
    else:
        document["network"]["ac_line"][0]["r"] *= 2
    (tmp_path / "log").write_text("".join(json.dumps(entry) + "\n" for entry in (start, *rest)))
    done = run_cli(
        "report", save(document, tmp_path / "case.json"), solved, "--log", "log", "--no-prices", cwd=tmp_path
    )
    assert "another case's log" in done.stderr and "z over time" not in (tmp_path / "report.html").read_text()


def test_a_reactive_shortage_has_its_own_name_and_no_green_banner(tmp_path):
    builder = market(buses="ab", load_at="b")
    builder.line("line", "a", "b")
    builder.timed[DEVICES][0] |= {"q_lb": [0.0], "q_ub": [0.0]}
    builder.timed[DEVICES][1] |= {"q_lb": [0.1], "q_ub": [0.1], "on_status_lb": [1]}
    builder.network["general"]["timestamp_start"] = "2030-03-04T00:00"
    files = save(builder.document, tmp_path / "case.json"), tmp_path / "solution.json"
    assert list(goc3solve.solve(files[0], output=files[1], work_limit=2).penalties) == ["reactive shortage"]
    assert run_cli("report", *files, cwd=tmp_path).returncode == 0
    page = (tmp_path / "report.html").read_text()
    assert "<title>case.json: 2-bus system, 2030-03-04" in page and 'class="verdict doubtful"' in page
