import contextlib
import copy
import gzip
import json
import random
import resource
import zipfile

import numpy as np
import pytest
import zstandard
from case_parts import save
from helpers import THREE_BUSES, VALLEY, run_cli
from hypothesis import given, settings
from hypothesis import strategies as st
from random_case import random_case

from goc3solve import InputError, arrays_by_uid, evaluate, read_case, read_solution, write_solution
from goc3solve.data.document import DEVICES
from goc3solve.data.files import MAX_BYTES
from goc3solve.data.read_case import parse_case
from goc3solve.data.solution_file import parse_solution


def shuffled(value, rng):
    if isinstance(value, dict):
        return {key: shuffled(value[key], rng) for key in rng.sample(list(value), len(value))}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [shuffled(item, rng) for item in rng.sample(value, len(value))]
    return value


SAVED_FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: json.dumps(json.loads(text), indent=1).replace("\n", "\r\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zstd": lambda text: zstandard.compress(text.encode()),
    "shuffled": lambda text: json.dumps(shuffled(json.loads(text), random.Random(1))).encode(),
    "1.0 for 1": lambda text: json.dumps(json.loads(text, parse_int=float)).encode(),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_case_reads_the_same_however_it_was_saved(form, solved, tmp_path):
    path = tmp_path / "my case.json"
    path.write_bytes(SAVED_FORMS[form](THREE_BUSES.read_text()))
    assert evaluate(path, solved).z == pytest.approx(evaluate(THREE_BUSES, solved).z, rel=1e-12)


def test_a_member_of_an_archive_is_a_path(tmp_path):
    with zipfile.ZipFile(tmp_path / "cases.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(VALLEY, "D1/valley.json")
    assert len(read_case(tmp_path / "cases.zip/D1/valley.json").buses) == 8


def test_non_ascii_uids_come_back_unchanged(solved, tmp_path):
    for name, source in (("case", THREE_BUSES), ("given", solved)):
        (tmp_path / name).write_text(source.read_text().replace("town", "Zürich 東"))
    case = read_case(tmp_path / "case")
    write_solution(case, read_solution(case, tmp_path / "given"), tmp_path / "written")
    assert json.loads((tmp_path / "written").read_text()) == json.loads((tmp_path / "given").read_text())
    assert arrays_by_uid(case, read_solution(case, tmp_path / "written"))["Zürich 東"]["vm"].shape == (18,)


def change(document, path, value):
    *parents, last = path
    for key in parents:
        document = document[key]
    if value is ...:
        del document[last]
    else:
        document[last] = value


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (("network", "ac_line", 0, "r"), float("nan"), ["not valid JSON at line", "NaN"]),
        (("network", "ac_line", 0, "r"), "0,1", ["dam-ridge", "'r'", "not a finite number"]),
        (
            ("network", "ac_line", 0, "to_bus"),
            "nowhere",
            ["dam-ridge", "to_bus", "'nowhere' is not the uid of any bus"],
        ),
        (("network", "bus", 1, "uid"), "dam", ["'dam' is repeated"]),
        (("network", "shunt", 0, "uid"), "dam", ["network.shunt", "'dam'", "repeated"]),
        (("network", "bus", 0, "vm_lb"), ..., ["network.bus", "'dam'", "vm_lb", "missing"]),
        (("network", "bus", 0, "vm_lb"), 2.0, ["'dam'", "exceeds vm_ub"]),
        (("network", "shunt", 0, "step_ub"), 1.5, ["capacitor", "step_ub", "integer"]),
        (("network", DEVICES, 0, "initial_status", "p"), None, ["hydro", "initial_status", "'p'", "null"]),
        (("time_series_input", DEVICES, 0, "p_ub"), [1.0], ["hydro", "p_ub", "length 1", "18 periods"]),
        (("time_series_input", DEVICES, 0, "p_ub", 3), float("inf"), ["not valid JSON at line", "Infinity"]),
        (("time_series_input", DEVICES, 0, "cost", 2), [[1.0]], ["hydro", "cost[2]"]),
        (("time_series_input", DEVICES, 0), ..., ["'hydro' is missing"]),
        (("reliability", "contingency", 0, "components"), ["dam"], ["ctg_dam-ridge", "components"]),
        (("network", "ac_line", 0, "initial_status", "on_status"), 0, ["ctg_dam-pass", "disconnected"]),
        (("reliability",), ..., ["reliability", "missing"]),
    ],
)
def test_a_fault_is_named_with_its_place(document, tmp_path, path, value, words):
    change(document, path, value)
    with pytest.raises(InputError) as caught:
        read_case(save(document, tmp_path / "case.json"))
    assert all(word in caught.value.problems[0] for word in words), caught.value


def test_a_branch_needs_an_impedance(document):
    document["network"]["ac_line"][0] |= {"r": 0, "x": 0}
    with pytest.raises(InputError, match=r"dam-ridge.*r and x are both 0"):
        parse_case(document)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (VALLEY.read_bytes()[:5000], "cut off"),
        (gzip.compress(VALLEY.read_bytes())[:500], "cut off"),
        (zstandard.compress(VALLEY.read_bytes())[:500], "cut off"),
        (b"", "empty"),
        (b'{"time_series_output": {}}', "is a solution file"),
        (b"% three buses\nfunction mpc = case3\nmpc.version = '2';", "MATPOWER"),
        (b"[" * 100_000, "nesting limit"),
        (b'{"network": "Z\xfcrich"}', "save it as UTF-8"),
    ],
    ids=["cut", "cut gzip", "cut zstd", "empty", "solution", "matpower", "deep", "latin-1"],
)
def test_a_file_that_is_no_case_gets_exit_2_and_leaves_the_output_alone(payload, cause, tmp_path):
    (tmp_path / "case.json").write_bytes(payload)
    (tmp_path / "solution.json").write_text("earlier")
    done = run_cli("case.json", cwd=tmp_path)
    assert done.returncode == 2 and cause in done.stderr and "case.json" in done.stderr
    assert (tmp_path / "solution.json").read_text() == "earlier"


@pytest.mark.parametrize("packed", [False, True])
def test_an_oversized_file_is_refused_under_a_memory_cap(packed, tmp_path):
    with (tmp_path / "case").open("wb") as file:
        if packed:
            file.write(zstandard.compress(bytes(1 << 26)) * (4 * MAX_BYTES >> 26))
        else:
            file.truncate(4 * MAX_BYTES)
    done = run_cli(
        "check", tmp_path / "case", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (600 << 20,) * 2)
    )
    assert done.returncode == 2 and "size limit" in done.stderr


def test_check_lists_every_problem_at_once(document, tmp_path):
    document["network"]["bus"].append(document["network"]["bus"][0] | {"uid": "island"})
    document["network"]["shunt"][0]["bus"] = "nowhere"
    document["time_series_input"][DEVICES][1]["q_lb"].pop()
    done = run_cli("check", save(document, tmp_path / "case.json"))
    assert done.returncode == 2 and "3 problem(s)" in done.stdout
    assert all(word in done.stderr for word in ("'island'", "disconnected", "nowhere", "combined-cycle"))


def test_check_gives_the_size_and_warns_of_unknown_keys(document, tmp_path):
    document["network"]["bus"][2]["colour"] = "red"
    done = run_cli("check", save(document, tmp_path / "case.json"))
    assert done.returncode == 0 and "buses:         8" in done.stdout
    assert "network.bus 'pass', field 'colour': unknown key" in done.stderr


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("ac_line", 0, "on_status", 0), 1.0),
        (("ac_line", 0, "on_status", 0), True),
        (("ac_line", 0, "on_status", 0), 2),
        (("bus", 0, "vm", 0), None),
        (("bus", 0, "vm", 0), float("nan")),
        (("bus", 0, "vm", 0), ...),
        (("bus", 0), ...),
        (("bus", 0, "extra"), 1),
        (("extra",), []),
        (("dc_line",), ...),
        (("bus", 0, "uid"), "other"),
    ],
)
def test_a_solution_is_refused_as_the_official_evaluator_refuses_it(path, value, solved):
    solution = json.loads(solved.read_text())
    change(solution["time_series_output"], path, value)
    with pytest.raises(InputError):
        parse_solution(read_case(THREE_BUSES), solution)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | st.just(...),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["uid", "p", "x"]), inner, max_size=2),
    max_leaves=4,
)
SMALL = random_case(3, buses=2, devices=2, periods=2)


def mutated(original, value, seed):
    document, rng, path = copy.deepcopy(original), random.Random(seed), []
    node = document
    while isinstance(node, dict | list) and node and (not path or rng.random() < 0.85):
        path.append(rng.choice(list(node)) if isinstance(node, dict) else rng.randrange(len(node)))
        node = node[path[-1]]
    change(document, path, value)
    return document


@settings(max_examples=500)
@given(JSON, st.integers())
def test_no_mangled_case_gives_anything_but_a_case_or_an_input_error(value, seed):
    with contextlib.suppress(InputError):
        assert np.isfinite(parse_case(mutated(SMALL, value, seed)).devices.p_ub).all()


@settings(max_examples=200)
@given(JSON, st.integers())
def test_no_mangled_solution_gives_anything_but_a_solution_or_an_input_error(solved, value, seed):
    with contextlib.suppress(InputError):
        assert parse_solution(read_case(THREE_BUSES), mutated(json.loads(solved.read_text()), value, seed)).is_finite()


@settings(max_examples=200)
@given(
    st.sampled_from([b"", b"\x1f\x8b\x08", b"\x28\xb5\x2f\xfd", b"\xff\xfe", b"PK\x03\x04", b'{"network":']),
    st.binary(max_size=40),
)
def test_no_bytes_give_anything_but_an_input_error(tmp_path, magic, rest):
    (tmp_path / "case").write_bytes(magic + rest)
    with pytest.raises(InputError):
        read_case(tmp_path / "case")
