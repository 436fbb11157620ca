import resource

import numpy as np
import pytest
from helpers import ROOT, run_cli, shared
from networks import BUSES, cost, fleet, network

import goc3solve
from goc3solve import InputError

FIVE = ROOT / "cases/five_buses.m"


@pytest.mark.parametrize(
    ("tables", "expected", "note"),
    [
        ({}, 0.1 * 50**2 + 20 * 50 + 7, "a rating of 0 means no limit"),
        ({"gencost": "1 0 0 3 10 100 30 300 40 500;"}, 700, "angle differences"),
        ({"gen": "1 0 0 99 -99 1 100 1 200 -40;", "gencost": "2 0 0 2 20 7;"}, 1007, "negative minimum"),
        ({"bus": BUSES.replace("3 0 0", "3 -20 0"), "gencost": "2 0 0 2 20 0;"}, 600, "negative load"),
        ({"bus": BUSES + "3 4 9 0 0 0 1 1 0 230 1 1.1 0.9;"}, 1257, "isolated buses (bus_3)"),
        (
            {"gen": "1 0 0 99 -99 1 100 1 200 0; 2 0 0 9 -9 1 100 0 200 0;", "gencost": "2 0 0 2 20 0; 2 0 0 2 1 0;"},
            1000, "out of service (gen_2)",
        ),
        (
            {"gencost": "2 0 0 2 20 0;", "dcline": "1 2 1 10 0 0 0 1 1 10 30 1 5 -5 5 2 0.1;"},
            20 * 53, "DC line's losses",
        ),
    ],
)  # fmt: skip
def test_a_network_keeps_its_cost_and_says_what_was_changed(tmp_path, tables, expected, note):
    converted = goc3solve.convert(network(tmp_path, **tables))
    assert cost(converted) == pytest.approx(expected, rel=1e-4) and any(note in line for line in converted.notes)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"gencost": "1 0 0 3 0 0 100 5000 200 5100;"}, "'gen_1' is not convex"),
        ({"gen": "1 0 0 99 -99 1 100 1 20 30;"}, "'gen_1' at bus_1"),
        ({"branch": "1 7 0 0.1 0 0 0 0 0 0 1 0 0;"}, "7"),
        (
            {
                "bus": BUSES + "3 2 9 0 0 0 1 1 0 230 1 1.1 0.9;", "gencost": "2 0 0 2 20 0; 2 0 0 2 1 0;",
                "gen": "1 0 0 99 -99 1 100 1 200 0; 3 0 0 9 -9 1 100 1 200 0;",
            },
            "bus 3 is a working island",
        ),
    ],
)  # fmt: skip
def test_what_cannot_be_represented_is_named_and_leaves_no_file(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        goc3solve.convert(network(tmp_path, **tables), output=tmp_path / "case.json")
    assert not (tmp_path / "case.json").exists()


def test_a_network_reads_alike_with_other_line_ends_and_encodings(tmp_path):
    (tmp_path / "old.m").write_text(FIVE.read_text() + "% Zürich", "cp1252", newline="\r")
    assert goc3solve.convert(tmp_path / "old.m").case.branches.x.tolist() == [0.04, 0.06, 0.05, 0.07, 0.09, 0.03]


def test_a_division_brings_its_intervals_and_every_outage_that_keeps_the_grid_connected(tmp_path):
    lines = "1 2 0 0.1 0 0 0 0 0 0 1 0 0; 2 1 0 0.1 0 0 0 0 1.05 0 1 0 0; 2 3 0 0.1 0 0 0 0 0 0 1 0 0;"
    source = network(tmp_path, bus=BUSES + "3 1 0 0 0 0 1 1 0 230 1 1.1 0.9;", branch=lines)
    (tmp_path / "load.csv").write_text("hour,MW\n" + "".join(f"{h},{40 + h}\n" for h in range(8)))
    done = run_cli("convert", source, "--output", "c.json", "--division", 1, "--profile", "load.csv", cwd=tmp_path)
    case = goc3solve.read_case(tmp_path / "c.json")
    assert done.returncode == 0 and "assumed: " in done.stdout and case.division == 1
    assert sorted(case.branches.uid[case.contingencies.branch]) == ["branch_1", "branch_2"]
    assert case.hours @ case.devices.p_ub[:, 0] == pytest.approx(sum(range(40, 48)) / 100)


def test_a_fleet_keeps_its_cost_on_one_bus_and_on_its_own_grid(tmp_path):
    expected = 70 + (300 + 20 * 20) + (300 + 20 * 65)
    assert cost(goc3solve.convert(fleet(tmp_path))) == pytest.approx(expected, rel=1e-5)
    converted = goc3solve.convert(network(tmp_path), fleet=fleet(tmp_path, "1_steam"))
    assert cost(converted) == pytest.approx(expected, rel=1e-5)


def test_a_foreign_fleet_is_scaled_to_the_networks_load(tmp_path):
    devices = goc3solve.convert(network(tmp_path), fleet=fleet(tmp_path)).case.devices
    assert devices.p_ub[1, ~devices.is_producer].sum() == pytest.approx(0.5)
    assert devices.p_ub[0, devices.uid == "steam"] == pytest.approx(50 / 80)


def test_a_unit_above_its_shutdown_limit_cannot_stop_at_once(tmp_path):
    running = {"unit_on_t0": 1, "time_up_t0": 9, "time_down_t0": 0, "power_output_t0": 80}
    for limit, must in ((100, False), (50, True)):
        devices = goc3solve.convert(fleet(tmp_path, ramp_shutdown_limit=limit, **running)).case.devices
        assert devices.on_lb[:, devices.uid == "steam"].ravel().tolist() == [must, False]


def test_a_fleet_alone_becomes_a_case_that_the_official_rules_accept(tmp_path):
    assert goc3solve.convert(fleet(tmp_path), division=2).case.warnings == ()


def test_a_fleets_misspelt_key_is_refused(tmp_path):
    path = fleet(tmp_path)
    path.write_text(path.read_text().replace("renewable_generators", "renewables_generators"))
    with pytest.raises(InputError, match="is it 'renewable_generators'"):
        goc3solve.convert(path)


def test_a_small_file_needs_little_memory(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (1200 << 20, 1200 << 20))

    assert run_cli("convert", FIVE, "--output", tmp_path / "case.json", preexec_fn=limit).returncode == 0


def test_a_fleets_bad_field_is_named(tmp_path):
    with pytest.raises(InputError, match="unit 'steam', field 'ramp_up_limit'"):
        goc3solve.convert(fleet(tmp_path, ramp_up_limit=None))


@pytest.mark.parametrize("name", ["RTS_GMLC.m", "RTS-GMLC.RAW", "case14.raw", "case24.raw", "three_winding_test.raw"])
def test_public_grids_become_cases_that_the_official_rules_accept(name):
    converted = goc3solve.convert(shared("grids") / name, division=1)
    assert converted.case.warnings == () and any("no cost is given" in n for n in converted.notes) != name.endswith(
        ".m"
    )


def test_a_star_has_the_impedances_between_its_windings():
    branches = goc3solve.convert(shared("grids/three_winding_test.raw")).case.branches
    x = np.array([branches.x[branches.uid == f"star_2_{k}"][0] for k in (1, 2, 3)])
    assert x + np.roll(x, -1) == pytest.approx([0.2, 0.3, 0.2]) and len(branches) == 3 + 2 + 2 + 2


def test_a_switched_shunt_gets_its_blocks(tmp_path):
    text = shared("grids/case14.raw").read_text()
    text = text.replace("9,0,0,1,1.06", "9,1,0,1,1.06").replace("19.00, 1,  19.00", "10.00, 1, -8.00, 3, 5.00")
    (tmp_path / "grid.raw").write_text(text)
    shunts = goc3solve.convert(tmp_path / "grid.raw").case.shunts
    assert (shunts.bs.tolist(), shunts.step_ub.tolist(), shunts.initial_step.tolist()) == (
        [-0.08, 0.05],
        [1, 3],
        [0, 2],
    )
