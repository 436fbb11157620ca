import json
import shutil

import numpy as np
import pytest
from helpers import ROOT, shared

import goc3solve
from goc3solve.data.document import DEVICES

STUDY, DAY = ROOT / "cases/study", "2030-03-04"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STUDY, tmp_path / "study")


def rewrite(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def device(case, uid):
    document = json.loads(case.source)
    network, timed = (document[part][DEVICES] for part in ("network", "time_series_input"))
    return next(each | series for each, series in zip(network, timed) if each["uid"] == uid)


def test_heat_rates_and_start_heat_become_dollars():
    coal = device(goc3solve.convert(STUDY, start=DAY).case, "Mill_coal")
    widths, prices = np.array(sorted(coal["cost"][0])).T[::-1]
    at_full = coal["on_cost"] + prices @ np.clip(2.2 - (np.cumsum(widths) - widths), 0, widths)
    assert at_full == pytest.approx(2 * (80 * 11.5 + 74 * 9.0 + 66 * 9.8), rel=1e-4)
    assert (coal["startup_cost"], coal["in_service_time_lb"], coal["p_ramp_up_ub"]) == (4000, 8, pytest.approx(0.6))
    assert (coal["q_lb"][0], coal["q_ub"][0]) == (-0.6, 1.0)


def test_an_areas_load_is_spread_like_its_buses_from_the_hour_asked_for():
    case = goc3solve.convert(STUDY, start="2030-03-04T18:00", hours=7).case
    south = [float(line.split(",")[5]) for line in (STUDY / "series.csv").read_text().splitlines()[19:26]]
    assert device(case, "load_4")["p_ub"] == pytest.approx(np.multiply(south, 0.6 / 100))
    assert len(case.contingencies) == 6


def test_a_pointer_finds_its_file_in_any_letter_case(folder):
    (folder / "series.csv").rename(folder / "Series.CSV")
    assert goc3solve.convert(folder, start=DAY).case.source == goc3solve.convert(STUDY, start=DAY).case.source


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("gen.csv", "Mill_coal,2", "Mill_coal,9", r"gen.csv: line 3: 'Bus ID' is 9"),
        ("gen.csv", "220,80", "220,eighty", r"gen.csv: line 3: 'PMin MW' is 'eighty'"),
        ("bus.csv", "2,Mill", "1,Mill", r"bus.csv: line 3: 'Bus ID' 1 is on line 2 too"),
        (
            "timeseries_pointers.csv",
            "Moor_wind,PMax MW,250,series",
            "Moor_wind,PMax MW,250,wind",
            "line 4: there is no file",
        ),
        ("series.csv", "2030,3,4,2,", "2030,3,4,1,", "series.csv: line 3: .* twice"),
        ("series.csv", "2030,3,4,1,", ",-,-,-,-,-,-\n2030,3,4,1,", "series.csv: line 2: 'Year' is missing"),
    ],
)
def test_a_fault_is_named_by_its_file_and_line(folder, name, old, new, message):
    rewrite(folder / name, old, new)
    with pytest.raises(goc3solve.InputError, match=message):
        goc3solve.convert(folder, start=DAY)


@pytest.mark.parametrize(
    ("start", "message"), [(None, "needs --from"), ("2030-03-07", "has nothing for"), ("4 March", "not a date")]
)
def test_a_day_must_be_one_of_the_folders(start, message):
    with pytest.raises(goc3solve.InputError, match=message):
        goc3solve.convert(STUDY, start=start)


def test_rts_gmlc_converts_as_published():
    converted = goc3solve.convert(shared("grids/rts_gmlc"), start="2020-07-06")
    case = converted.case
    assert (len(case.buses), case.periods, len(case.contingencies)) == (73, 24, 119)
    (store,) = json.loads(case.source)["network"]["storage"]
    assert [store[key] for key in ("energy_ub", "initial_energy", "efficiency")] == pytest.approx([1.5, 0.75, 0.85])
    assert device(case, store["producer"])["p_ub"] == device(case, store["consumer"])["p_ub"] == [0.5] * 24
    assert device(case, "122_HYDRO_1")["p_ub"] != [0.5] * 24 and "Abel" in case.buses.name


def test_contingencies_are_listed_by_uid_or_by_their_ends(tmp_path):
    (listed := tmp_path / "outages.csv").write_text("branch\nL12\n5,3\n")
    case = goc3solve.convert(STUDY, start=DAY, contingencies=listed).case
    assert case.branches.uid[case.contingencies.branch].tolist() == ["L12", "L35"]
    listed.write_text("L12\nL99\n")
    with pytest.raises(goc3solve.InputError, match="line 2: 'L99'"):
        goc3solve.convert(STUDY, start=DAY, contingencies=listed)


def test_a_network_takes_columns_by_bus_and_generator_with_outages_for_any_horizon(tmp_path):
    (profile := tmp_path / "profile.csv").write_text(
        "hour,area 1,bus 4 (MW),gen_1 (MW)\n1,1.0,100,400\n2,0.5,150,300\n"
    )
    case = goc3solve.convert(ROOT / "cases/five_buses.m", profile=profile, contingencies="all").case
    loads = {
        int(case.buses.uid[bus][4:]): p
        for bus, p in zip(case.devices.bus[~case.devices.is_producer], case.devices.p_ub.T[~case.devices.is_producer])
    }
    assert loads[4] == pytest.approx([1.0, 1.5]) and loads[2] == pytest.approx([0.6, 0.3])
    assert device(case, "gen_1")["p_ub"] == pytest.approx([4.0, 3.0]) and len(case.contingencies) == 6
    profile.write_text("hour,bus 4,bus 44\n1,100,1\n")
    with pytest.raises(goc3solve.InputError, match="'bus 44' names no bus"):
        goc3solve.convert(ROOT / "cases/five_buses.m", profile=profile)


def test_an_area_is_the_same_in_any_letter_case(folder):
    rewrite(folder / "bus.csv", "12,North", "12,NORTH")
    rewrite(folder / "reserves.csv", "North", "\uff4e\uff4f\uff52\uff54\uff48")  # in full-width letters
    assert goc3solve.convert(folder, start=DAY).case.source == goc3solve.convert(STUDY, start=DAY).case.source


def test_a_data_file_may_be_an_absolute_path(folder, tmp_path):
    pointers = folder / "timeseries_pointers.csv"
    pointers.write_text(
        pointers.read_text().replace("series.csv", str((folder / "series.csv").rename(tmp_path / "s.csv")))
    )
    assert goc3solve.convert(folder, start=DAY).case.source == goc3solve.convert(STUDY, start=DAY).case.source


def test_only_the_reserve_products_of_the_simulation_count(folder):
    product = (folder / "reserves.csv").read_text().splitlines()[1].split(",")[0]
    asked = []
    for products in (f"({product})", "()"):
        (folder / "simulation_objects.csv").write_text(
            f"Simulation_Parameters,DAY_AHEAD\nReserve_Products,{products}\n"
        )
        asked.append(goc3solve.convert(folder, start=DAY).case.active_zones.requirement.sum())
    assert asked[0] > asked[1] == 0


def test_a_broken_energy_limit_costs_what_imbalance_does():
    case = goc3solve.convert(STUDY, start=DAY).case
    assert case.energy_price == case.imbalance_price


def test_of_two_start_tiers_with_one_time_the_colder_holds():
    case = goc3solve.convert(shared("grids/rts_gmlc"), start="2020-07-06").case
    nuclear = device(case, "121_NUCLEAR_1")
    assert nuclear["startup_cost"] == pytest.approx(64_000, abs=1) and nuclear["startup_states"] == []


def test_a_carbon_price_is_paid_on_all_fuel(folder):
    with pytest.raises(goc3solve.InputError, match="Emissions CO2 Lbs/MMBTU"):
        goc3solve.convert(folder, start=DAY, carbon_price=20)
    header, *units = (folder / "gen.csv").read_text().splitlines()
    lines = f"{header},Emissions CO2 Lbs/MMBTU", *(f"{unit},220.462262" for unit in units)
    (folder / "gen.csv").write_text("\n".join(lines))
    plain, taxed = (device(goc3solve.convert(folder, start=DAY, carbon_price=p).case, "Mill_coal") for p in (0, 20))
    for cost in (lambda unit: unit["startup_cost"], lambda unit: unit["on_cost"], lambda unit: unit["cost"][0][0][0]):
        assert cost(taxed) == pytest.approx(2 * cost(plain))  # a tenth of a tonne adds $2 to $2 of fuel
