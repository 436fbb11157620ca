"""MATPOWER files as people write them."""

import numpy as np
import pytest
from networks import BUSES, cost, network, noted
from scipy.io import savemat

import goc3solve
from goc3solve import InputError
from goc3solve.converters.read_matpower import read_struct
from goc3solve.data.fingerprint import identity

IN_KW_AND_OHMS = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
Vbase = mpc.bus(1, BASE_KV) * 1e3;  %% in volts
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def numbers(path):
    return identity(goc3solve.convert(path).case)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (";", ""), ("\n", "\r\n"), (" 0 ", ",0,"), ("baseMVA = 100", "baseMVA = 1e3 / (2 * 5)"),
        ("mpc.branch = [\n", "mpc.branch = [\n%{\n1 2 0 0.2 0 0 0 0 0 0 1 0 0;\n%}\n"), ("230 1 ", "230 ... kV\n 1 "),
        ("mpc.gencost", "mpc.gencost = [2 0 0 2 1 0];\nmpc.gencost"), ("mpc", "grid"), ("100 1 200", "100 2 200"),
    ],
)  # fmt: skip
def test_another_spelling_gives_the_same_case(tmp_path, old, new):
    plain = numbers(path := network(tmp_path))
    path.write_text(path.read_text().replace(old, new), newline="")
    assert numbers(path) == plain


def test_column_scalings_are_worked_out(tmp_path):
    scaled = {"bus": BUSES.replace("50 10", "50000 10000"), "branch": "1 2 5.29 52.9 0 0 0 0 0 0 1 0 0;"}
    case = goc3solve.convert(network(tmp_path, IN_KW_AND_OHMS, **scaled)).case
    assert [*case.branches.r, *case.branches.x, case.devices.p_ub[0, 0]] == pytest.approx([0.01, 0.1, 0.5])


def test_a_mat_file_gives_the_same_case(tmp_path):
    struct = read_struct(path := network(tmp_path))
    savemat(tmp_path / "grid.mat", {"mpc": {name: np.asarray(value) for name, value in struct.items()}})
    assert numbers(tmp_path / "grid.mat") == numbers(path)
    (tmp_path / "cut.mat").write_bytes((tmp_path / "grid.mat").read_bytes()[:200])
    with pytest.raises(InputError, match=r"cut\.mat"):
        goc3solve.convert(tmp_path / "cut.mat")


@pytest.mark.parametrize(
    "statement", ["mpc = scale_load(2, mpc);", "system('date');", "for k = 1:2\nend", "mpc.bus(9, 3) = mpc.bus(9, 3);"]
)
def test_any_other_statement_is_refused_by_its_line(tmp_path, statement):
    line = network(tmp_path).read_text().count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}: "):
        goc3solve.convert(network(tmp_path, statement))


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"gen": "1 0 0 Inf -Inf 1 100 1 Inf 0;"}, 1257),
        ({"gen": "1 0 0 99 -99 1 100 1 9999 0;"}, 1257),
        ({"dcline": "1 2 1 0 0 0 0 1 1 -Inf Inf -Inf Inf -Inf Inf 0 0;"}, 1257),
        ({"gencost": "2 0 0 2 40000 0;"}, 2e6),
    ],
)
def test_huge_limits_and_prices_cost_no_accuracy(tmp_path, tables, expected):
    assert cost(goc3solve.convert(network(tmp_path, **tables))) == pytest.approx(expected, rel=1e-4)


def test_a_dispatchable_load_keeps_its_power_factor(tmp_path):
    """The generator's 30 MVAr, less the fixed load's 10, allow 40 of its 80 MW, each of which gains $30."""
    units = {"gen": "1 0 0 30 -30 1 100 1 200 0; 2 0 0 0 -40 1 100 1 0 -80;", "gencost": "2 0 0 2 20 0; 2 0 0 2 50 0;"}
    converted = goc3solve.convert(network(tmp_path, branch="1 2 0 1e-4 0 0 0 0 0 0 1 0 0;", **units))
    assert cost(converted) == pytest.approx(50 * 20 - 40 * 30, abs=1)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"gencost": "2 0 0 2 20 0; 2 0 0 2 3 0;"}, "costs of reactive power"),
        ({"more": "mpc.A = [1 0];\nmpc.l = 0;\nmpc.u = 1;"}, "user constraints"),
        ({"more": "mpc.reserves.req = 20;"}, "mpc.reserves"),
        ({"more": "mpc.batteries = [2 5 5];"}, "mpc.batteries"),
    ],
)
def test_what_is_left_out_is_named(tmp_path, tables, words):
    assert noted(goc3solve.convert(network(tmp_path, **tables)), words)


def test_a_grid_with_nothing_to_dispatch_is_refused(tmp_path):
    with pytest.raises(InputError, match="no generator in service"):
        goc3solve.convert(network(tmp_path, gen="1 0 0 99 -99 1 100 0 200 0;"))


def test_penalties_can_be_chosen(tmp_path):
    case = goc3solve.convert(network(tmp_path), imbalance_price=700, overload_price=5).case
    assert (case.imbalance_price, case.overload_price) == (70_000, 500)


@pytest.mark.parametrize(
    ("statement", "factor"),
    [
        ("if 0\nx = 1;\nelse mpc.bus(:,3) = 2*mpc.bus(:,3); end", 2),
        ("if 0\nx = 1;\nelse if 1\nmpc.bus(:,3) = 3*mpc.bus(:,3);\nend\nend", 3),
        ("if []\nmpc.bus(:,3) = 2*mpc.bus(:,3);\nend", 1),
        ("mpc.A = sparse([1;1], [1;2], [1;-1], 1, 6);", 1),
    ],
)
def test_a_statement_is_followed_exactly(tmp_path, statement, factor):
    assert goc3solve.convert(network(tmp_path, statement)).case.devices.p_ub[0, 0] == pytest.approx(0.5 * factor)


def test_a_ragged_cell_in_a_mat_file_is_passed_over(tmp_path):
    path = network(tmp_path)
    struct = {name: np.asarray(value) for name, value in read_struct(path).items()}
    savemat(tmp_path / "grid.mat", {"mpc": struct | {"userfcn": np.array([np.ones(2), np.ones((2, 3)), "a"], object)}})
    assert numbers(tmp_path / "grid.mat") == numbers(path)
