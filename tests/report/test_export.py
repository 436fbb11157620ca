import csv
import errno
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, THREE_BUSES, built, market, run_cli, shared

import goc3solve
from goc3solve.data.document import CaseBuilder
from goc3solve.dispatch.sweep import Dispatcher
from goc3solve.driver.nodal_prices import run_pricing
from goc3solve.report.export import write_tables
from goc3solve.runtime.log import Observer
from goc3solve.scoring.evaluate import spend


def exported(case):
    solution = goc3solve.solve(case, timeout=60).solution
    return goc3solve.export(case, solution), solution


def column(table, name, uid):
    return table[name][table["uid"] == uid]


def two_towns(**line):
    """Power costs 10 $/MWh at a and 12 at b, where 100 MW are wanted. Intervals are uneven."""
    case = market(hours=(0.25, 2.0), buses="ab", load_at="b")
    case.device("local", "b", "producer", [[1200.0, 5.0]], p_ub=5.0, q_lb=-5.0, q_ub=5.0)
    for uid in ("north", "south"):
        case.line(uid, "a", "b", **line)
    return case


def test_a_full_line_parts_the_prices_and_is_worth_their_difference():
    tables, _ = exported(built(two_towns(mva_ub_nom=0.3, x=0.01)))
    buses = tables["buses"]
    assert buses["lmp"] == pytest.approx([10, 10, 12, 12], abs=1e-3) and buses["lmp_energy"] == pytest.approx(
        12, abs=1e-3
    )
    assert buses["lmp_congestion"] == pytest.approx([-2, -2, 0, 0], abs=1e-3) and tables.notes == ()
    assert tables["branches"]["shadow_price"].sum() == pytest.approx(2 * 2 * 2, rel=1e-3)
    assert tables["branches"]["p_from_mw"] == pytest.approx(30, rel=1e-3)


def test_a_contingency_counts_as_congestion():
    case = two_towns(mva_ub_em=0.6, mva_ub_nom=0.6, x=0.01)
    case.contingency("north")
    tables, _ = exported(built(case))
    assert column(tables["buses"], "lmp_congestion", "a") == pytest.approx(-2, abs=1e-2)
    assert json.loads(tables["contingencies"]["shadow_price_by_branch"][1]) == {"south": pytest.approx(2, rel=1e-2)}


def test_losses_are_no_congestion():
    buses = exported(built(two_towns(r=0.05)))[0]["buses"]
    assert not buses["lmp_congestion"].any() and (column(buses, "lmp_loss", "a") < -0.3).all()


def test_a_ramp_ties_the_prices_of_two_periods():
    case = market(hours=(1.0, 1.0))
    case.network["simple_dispatchable_device"][0] |= {"p_ramp_up_ub": 0.2, "p_startup_ramp_ub": 0.2}
    case.network["simple_dispatchable_device"][0]["initial_status"]["p"] = 1.0
    case.device("peak", "a", "producer", [[3000.0, 5.0]], p_ub=5.0)
    case.fixed_draw("evening", "a", [0.0, 1.0], [0.0, 0.0])
    # More load in the first hour lets the cheap unit climb further, which saves 20 $/MWh in the second.
    assert exported(built(case))[0]["buses"]["lmp"] == pytest.approx([10 - 20, 30], abs=1e-3)


def test_an_energy_limit_puts_its_worth_into_the_price():
    case = market(hours=(1.0, 1.0), e_vio_cost=1e5)
    case.network["simple_dispatchable_device"][0]["energy_req_ub"] = [[0.0, 2.0, 1.5]]
    case.device("morning", "a", "producer", [[3000.0, 5.0]], p_ub=[5.0, 0.0])
    assert exported(built(case))[0]["buses"]["lmp"] == pytest.approx([30, 30], abs=1e-3)


def test_reserves_are_paid_and_a_producer_that_loses_is_made_whole():
    case = market(hours=(2.0,))
    spare = {"on": False, "reserve_cap": 1.0, "p_nsyn_res_ub": 0.0, "p_ramp_res_up_offline_ub": 0.0}
    case.device("spare", "a", "producer", [[5000.0, 1.0]], p_ub=1.0, startup_cost=90.0, **spare)
    for product in ("p_reg_res_up", "p_ramp_res_up_online"):
        case.timed["simple_dispatchable_device"][-1][f"{product}_cost"] = [300.0]
    case.zone("zone", case.network["bus"], 1e4, RAMPING_RESERVE_UP=0.5)
    tables, _ = exported(built(case))
    paid = [column(tables["devices"], name, "spare")[0] for name in ("rru_on_mw", "revenue", "cost", "make_whole")]
    assert paid == pytest.approx([50, 300, 390, 90], rel=1e-4)
    assert tables["zones"]["rru_price"] == pytest.approx([3], rel=1e-4)


def test_a_penalty_price_and_a_poor_solution_are_pointed_out():
    short = market()
    short.fixed_draw("town", "a", [9.0], [0.0])
    tables, _ = exported(built(short))
    assert tables["buses"]["penalty_priced"].all() and "imbalance at bus 'a'" in tables.notes[0]
    case = built(market())
    solution = goc3solve.solve(case, timeout=60).solution
    tables = goc3solve.export(case, replace(solution, p_on=solution.p_on / 2))
    assert "not at a local optimum" in tables.notes[0] and tables["devices"]["p_mw"] == pytest.approx(50, rel=1e-4)


def test_the_files_hold_a_row_per_uid_and_period_whose_money_adds_up(solved, tmp_path):
    for name, path in (("case.json", THREE_BUSES), ("solution.json", solved)):
        (tmp_path / name).write_text(path.read_text().replace('"east"', json.dumps('=1+1,"x"')))
    assert run_cli("export", "case.json", "solution.json", "--output-dir", "new/out", cwd=tmp_path).returncode == 0
    rows = {path.stem: list(csv.DictReader(path.open(newline=""))) for path in (tmp_path / "new/out").iterdir()}
    assert [row["period"] for row in rows.pop("periods")] == list(map(str, range(18)))
    assert set(rows) == {"buses", "devices", "branches", "zones", "contingencies", "congestion"}
    assert all(len({(row["uid"], row["period"]) for row in table}) == len(table) for table in rows.values())
    assert '\'=1+1,"x"' in {row["uid"] for row in rows["buses"]}
    for row in rows["buses"]:
        parts = sum(float(row[f"lmp_{part}"]) for part in ("energy", "loss", "congestion"))
        assert parts == pytest.approx(float(row["lmp"]), abs=1e-6)
    score = goc3solve.evaluate(THREE_BUSES, solved).summary
    assert sum(float(row["cost"]) for row in rows["devices"]) == pytest.approx(score["z_cost"] - score["z_value"])


def test_an_infeasible_solution_has_no_prices(solved):
    case = goc3solve.read_case(THREE_BUSES)
    solution = goc3solve.read_solution(case, solved)
    with pytest.raises(goc3solve.InputError, match="breaks viol_bus_t_v_max"):
        goc3solve.export(case, replace(solution, vm=solution.vm + 1))


def test_the_readmes_three_commands_give_prices_and_a_report_without_empty_panels(tmp_path):
    lines = re.search(r"goc3solve convert cases/five_buses.m.*\n.*\n.*\n", (ROOT / "README.md").read_text())[0]
    (tmp_path / "cases").symlink_to(ROOT / "cases")
    for line in [*lines.splitlines(), "goc3solve report case.json solution.json --log solution.log.jsonl"]:
        assert run_cli(*line.partition("#")[0].split()[1:], cwd=tmp_path).returncode == 0
    prices = [float(row["lmp"]) for row in csv.DictReader((tmp_path / "tables/buses.csv").open())]
    page = (tmp_path / "report.html").read_text()
    assert prices[0] < 25 and prices[3] > 40 and "<h2>Prices" in page and "limits that cost most" in page
    assert "proven gap" in page and not re.search("<h2>(Reserves|Commitment|Worst|Violated)", page)


def test_rts_gmlc_has_matpowers_cost_and_prices(tmp_path):
    (tmp_path / "rts.m").write_text(
        re.sub(r"mpc.dcline = .*?\];", "", shared("grids/RTS_GMLC.m").read_text(), flags=re.S)
    )
    case = goc3solve.convert(tmp_path / "rts.m").case
    tables, solution = exported(case)
    published = np.loadtxt(shared("grids/RTS_GMLC.prices.csv"), delimiter=",", skiprows=1)
    assert spend(goc3solve.evaluate(case, solution)) == pytest.approx(231_536.19, rel=1e-4)
    assert tables["buses"]["uid"].tolist() == [f"bus_{number:.0f}" for number in published[:, 0]]
    assert tables["buses"]["lmp"] == pytest.approx(published[:, 1], rel=5e-3)


def test_a_full_disk_leaves_all_the_old_tables_and_names_the_file(solved, tmp_path, monkeypatch):
    tables, real = goc3solve.export(THREE_BUSES, solved), Path.open
    for name in tables:
        (tmp_path / f"{name}.csv").write_text("old")

    def full(path, *given):
        if "zones" in path.name:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, *given)

    with monkeypatch.context() as patched, pytest.raises(goc3solve.InputError, match=r"zones\.csv: cannot be written"):
        patched.setattr(Path, "open", full)
        write_tables(tables, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"] * len(tables)


def test_a_stalled_solve_is_warned_of_and_leaves_z_no_lower(solved, monkeypatch):
    solve = Dispatcher.solve

    def stalling(*given):
        return [
            (run, replace(s, stalled=True, solution=replace(s.solution, va=0 * s.solution.va)))
            for run, s in solve(*given)
        ]

    monkeypatch.setattr(Dispatcher, "solve", stalling)
    case = goc3solve.read_case(THREE_BUSES)
    priced = run_pricing(case, goc3solve.read_solution(case, solved), 1, Observer())
    assert priced.optimum.z >= goc3solve.evaluate(case, solved).z - 1e-6
    assert ["stalled" in doubt for doubt in priced.doubts] == [True, False] and "ended below" in priced.doubts[1]


def test_each_period_names_its_marginal_unit_or_the_penalty_that_sets_its_price():
    builder = CaseBuilder([1.0] * 3)
    builder.zone("zone", [builder.bus("a")], 1e5, RAMPING_RESERVE_UP=0.5)
    for name, price in (("cheap", 1000.0), ("dear", 3000.0)):
        builder.device(name, "a", "producer", [[price, 1.0]], p_ub=1.0, p_ramp_res_up_online_ub=1.0, on_status_lb=1)
    demand = [0.5, 1.2, 1.8]
    builder.device("load", "a", "consumer", [[0.0, 9.0]], p=0.5, p_lb=demand, p_ub=demand, on_status_lb=1)
    tables = goc3solve.export(case := built(builder), goc3solve.solve(case, work_limit=2).solution)
    periods = tables["periods"]
    assert periods["marginal_unit"].tolist() == ["cheap", "dear", "dear"]
    assert periods["penalty"].tolist() == ["", "", "a reserve shortfall in zone 'zone'"]
    assert f"pay {(5 + 36 + 1854) / 3.5:.2f} $/MWh on average, or {41 / 1.7:.2f} without the 1 " in tables.mean_price
