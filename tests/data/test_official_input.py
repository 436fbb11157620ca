"""Cases and solutions as the official tools read, refuse and score them."""

import json
import zipfile

import pytest
import zstandard
from case_parts import save
from helpers import THREE_BUSES, built, market, run_cli, shared
from test_reading import change

import goc3solve
from goc3solve.data.document import DEVICES
from goc3solve.data.read_case import parse_case


def respelt(value, key=None):
    """Numbers for some uids, spaces round the others, and quotes round some numbers."""
    if isinstance(value, dict):
        return {name: respelt(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [respelt(item, key) for item in value]
    if isinstance(value, str):
        return {"east": 7, "gas": 12}.get(value, f" {value}\t")
    return str(value) if key in ("vm", "vm_ub", "x", "p_on", "cost") else value


def test_numbers_for_uids_spaces_round_them_and_quoted_numbers_read_the_same(solved, tmp_path):
    case, solution = (save(respelt(json.loads(p.read_text())), tmp_path / p.name) for p in (THREE_BUSES, solved))
    assert goc3solve.evaluate(case, solution).z == goc3solve.evaluate(THREE_BUSES, solved).z
    read = goc3solve.read_case(case)
    assert {"7", "12"} <= set(goc3solve.arrays_by_uid(read, goc3solve.read_solution(read, solution)))


@pytest.mark.parametrize(("name", "z"), [("integer_uids", 143275.3457), ("zone_listed_twice", 143086.3643)])
def test_reported_files_get_their_official_score(name, z):
    files = (shared(f"faults/{name}{kind}.json") for kind in ("", ".solution"))
    assert goc3solve.evaluate(*files).z == pytest.approx(z, abs=1e-3)


def test_a_zone_that_a_bus_lists_twice_counts_its_devices_twice():
    builder = market()
    builder.zone("zone", builder.network["bus"], 100.0, False, REG_DOWN=0.1, SYN=0.5)
    builder.network["bus"][0]["active_reserve_uids"] *= 2
    result = goc3solve.solve(case := built(builder), timeout=100, gap=1e-7)
    assert result.z == pytest.approx(9000 - 100 * 2 * (0.1 + 0.5 + 0.5), abs=0.01) == result.bound
    assert "lists a zone more than once" in case.warnings[0]


def test_a_rating_of_zero_is_explained(document, tmp_path):
    document["network"]["ac_line"][0]["mva_ub_nom"] = 0
    done = run_cli("check", save(document, tmp_path / "case.json"))
    assert done.returncode == 0 and "warning(s)" in done.stdout
    assert all(word in done.stderr for word in ("'dam-ridge'", "mva_ub_nom", "any flow is an overload", "MATPOWER"))


@pytest.mark.parametrize(
    ("path", "value", "field"),
    [
        (("network", "general", "base_norm_mva"), ..., "base_norm_mva"),
        (("network", "general", "timestamp_start"), "today", "timestamp_start"),
        (("network", "violation_cost", "s_vio_cost"), 0, "s_vio_cost"),
        (("network", "bus", 0, "initial_status", "vm"), 2.0, "vm"),
        (("network", "shunt", 0, "step_lb"), -1, "step_lb"),
        (("network", "shunt", 0, "initial_status", "step"), 0.0, "step"),
        (("network", "ac_line", 0, "mva_ub_em"), 0.01, "mva_ub_nom"),
        (("network", "two_winding_transformer", 0, "initial_status", "tm"), 2.0, "tm"),
        (("network", DEVICES, 0, "initial_status", "accu_down_time"), 3.0, "accu_down_time"),
        (("network", DEVICES, 0, "down_time_lb"), 0.3333, "down_time_lb"),
        (("network", DEVICES, 0, "energy_req_ub"), [[0, 99, 1.0]], "energy_req_ub"),
        (("network", DEVICES, 0, "startups_ub"), [[0, 8, 1.5]], "startups_ub"),
        (("time_series_input", "general", "interval_duration", 0), 0.5, "interval_duration"),
        (("time_series_input", "reactive_zonal_reserve", 0, "REACT_UP", 2), 999.0, "REACT_UP"),
    ],
)
def test_what_only_the_official_checker_refuses_gets_a_warning(document, path, value, field):
    assert parse_case(document).warnings == ()
    change(document, path, value)
    assert any(f"'{field}'" in text and "official checker refuses" in text for text in parse_case(document).warnings)


def test_no_case_of_the_competitions_events_gets_a_warning():
    assert {goc3solve.read_case(path).warnings for path in shared("cases").glob("C3E*N000*")} == {()}


def test_a_member_is_found_however_its_name_is_stored(tmp_path):
    with zipfile.ZipFile(tmp_path / "cases.zip", "w") as archive:
        archive.writestr(zipfile.ZipInfo("./D1//case.json"), THREE_BUSES.read_text())
    assert goc3solve.read_case(tmp_path / "cases.zip/D1/case.json").periods == 18


@pytest.mark.parametrize("method", [zipfile.ZIP_LZMA, zipfile.ZIP_BZIP2, zipfile.ZIP_DEFLATED])
def test_a_damaged_member_is_an_input_error(method, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "cases.zip", "w", method) as archive:
        archive.write(THREE_BUSES, "case.json")
    path.write_bytes(path.read_bytes()[:60] + b"\xff" * 40 + path.read_bytes()[100:])
    with pytest.raises(goc3solve.InputError, match="cannot be read"):
        goc3solve.read_case(path / "case.json")


def test_a_zstd_stream_with_a_long_window_opens(tmp_path):
    packer = zstandard.ZstdCompressor(
        compression_params=zstandard.ZstdCompressionParameters(window_log=30)
    ).compressobj()
    (tmp_path / "case.zst").write_bytes(packer.compress(THREE_BUSES.read_bytes()) + packer.flush())
    assert goc3solve.read_case(tmp_path / "case.zst").periods == 18


def test_evaluate_counts_starts_and_switches_and_names_a_split(solved, tmp_path):
    solution = json.loads(solved.read_text())
    for line in solution["time_series_output"]["ac_line"]:
        line["on_status"][3] = 0
    lines = len(solution["time_series_output"]["ac_line"])
    facts = json.loads(run_cli("evaluate", THREE_BUSES, save(solution, tmp_path / "open.json"), "--json").stdout)
    assert (facts["pass"], facts["sum_sd_t_su"], facts["sum_sd_t_su_t_start"]) == (1, 1, 0)
    assert (facts["total_switches"], facts["total_switches_sd_after_t_start"]) == (2 * lines, lines)
    assert (
        facts["info_i_i_t_disconnected_base"]["idx"]["2"] == 3
        and "viol_t_connected_base" in facts["infeas_diagnostics"]
    )
