"""Small source files for `convert`."""

import json

import goc3solve

BUSES = "1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 10 0 0 1 1 0 230 1 1.1 0.9;"
UNIT = {
    "must_run": 0, "power_output_minimum": 10, "power_output_maximum": 100, "ramp_up_limit": 100,
    "ramp_down_limit": 100, "ramp_startup_limit": 100, "ramp_shutdown_limit": 100, "time_up_minimum": 1,
    "time_down_minimum": 1, "power_output_t0": 0, "unit_on_t0": 0, "time_down_t0": 9, "time_up_t0": 0,
    "startup": [{"lag": 1, "cost": 30}, {"lag": 4, "cost": 70}],
    "piecewise_production": [{"mw": 10, "cost": 300}, {"mw": 100, "cost": 2100}],
}  # fmt: skip


def network(folder, more="", **tables):
    """50 MW over a line without losses, for $1,257."""
    tables = {
        "bus": BUSES, "gen": "1 0 0 99 -99 1 100 1 200 0;", "gencost": "2 0 0 3 0.1 20 7;",
        "branch": "1 2 0 0.1 0 0 0 0 0 0 1 -30 30;",
    } | tables  # fmt: skip
    text = "".join(f"mpc.{name} = [\n{rows.replace(';', ';' + chr(10))}];\n" for name, rows in tables.items())
    (folder / "grid.m").write_text(f"function mpc = grid\nmpc.baseMVA = 100;\n{text}{more}")
    return folder / "grid.m"


def fleet(folder, name="steam", **unit):
    wind = {"power_output_minimum": [0, 0], "power_output_maximum": [20, 5]}
    document = {"time_periods": 2, "demand": [50, 80], "reserves": [5, 5], "thermal_generators": {name: UNIT | unit}}
    (folder / "fleet.json").write_text(json.dumps(document | {"renewable_generators": {"2_wind": wind}}))
    return folder / "fleet.json"


def cost(converted):
    return -goc3solve.solve(converted.case, timeout=60, workers=1).z


def noted(converted, words):
    return any(words in line for line in converted.notes)
