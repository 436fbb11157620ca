"""PSS/E files as the format allows them. Power costs 10 $/MWh, as the files hold no costs."""

import pytest
from networks import cost, noted

import goc3solve
from goc3solve import InputError
from goc3solve.converters.psse_layout import sections
from goc3solve.data.fingerprint import identity

RECORDS = {
    "bus": "1,'West',138,3\n2,'East / 2',138,1,1,1,1,1.0,0.0,1.05,1.05", "load": "2,'1',1,1,1,40,5",
    "generator": "1,'1',0,0,9999,-9999,1,0,100,0,1,0,0,1,1,100,9999,0", "branch": "1,2,'1',0,0.05",
}  # fmt: skip
FACTS = "'F',2,0,{},0,0,1,50,0"
CONVERTER = "{},2,30,5,0,5,138,1,1,1.5,0.51,0.00625,0,0,0,'1',0"


def raw(folder, version=33, end="0 / END", **records):
    records = RECORDS | {name.replace("_", " "): text for name, text in records.items()}
    assert set(records) <= {name.lower() for name in sections(33)}
    body = [f"{records[key]}\n{end}" if (key := name.lower()) in records else end for name in sections(33)]
    (folder / "grid.raw").write_text("\n".join([f"0, 100.0, {version}, 0, 0, 50.0", "", "title", *body, "Q\n"]))
    return folder / "grid.raw"


@pytest.mark.parametrize(
    "change",
    [
        {"end": "0"}, {"end": " 0 /End of anything, begin switched shunt data"}, {"branch": "1,-2,'1',0,0.05"},
        {"branch": "1 2 '1' 0 0.05 / a remark"}, {"branch": "1,2,,,0.05"}, {"facts": FACTS.format(0)},
        {"generator": "1,'1',,,,,,,,,,,,,,,,0"},
    ],
)  # fmt: skip
def test_another_spelling_gives_the_same_case(tmp_path, change):
    plain = identity(goc3solve.convert(raw(tmp_path)).case)
    assert identity(goc3solve.convert(raw(tmp_path, **change)).case) == plain and plain["buses"] == 2


def test_a_constant_admittance_load_draws_with_the_square_of_its_voltage(tmp_path):
    assert cost(goc3solve.convert(raw(tmp_path, load="2,'1',1,1,1,0,0,0,0,40,0"))) == pytest.approx(441, rel=1e-4)


def test_a_correction_table_scales_a_transformers_impedance(tmp_path):
    transformer = "1,2,0,'1',1,1,1,0,0,2,'T',1\n0,0.1,100\n1.05,0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,1\n1.0,0"
    path = raw(tmp_path, transformer=transformer, impedance_correction="1,0.9,0.5,1.0,1.0,1.1,2.0")
    assert sorted(goc3solve.convert(path).case.branches.x) == pytest.approx([0.05, 0.15])


def test_a_dc_lines_resistance_loses_power(tmp_path):
    line = "\n".join(["'D',1,20,-30,100,0,0,0,'I',0,20,1", CONVERTER.format(1), CONVERTER.format(2)])
    converted = goc3solve.convert(raw(tmp_path, **{"two-terminal_dc": line}))
    assert cost(converted) == pytest.approx(10 * (40 + 20 * 0.3**2), rel=1e-4) and noted(converted, "losses")


def test_a_continuous_shunt_gets_fine_steps(tmp_path):
    shunts = goc3solve.convert(raw(tmp_path, switched_shunt="2,2,0,1,1.05,0.95,0,100,'',0,1,30")).case.shunts
    assert shunts.bs * shunts.step_ub == pytest.approx([0.3]) and shunts.step_ub[0] >= 100


def test_equipment_that_works_is_never_dropped_unremarked(tmp_path):
    try:
        assert noted(goc3solve.convert(raw(tmp_path, facts=FACTS.format(1))), "FACTS")
    except InputError as error:
        assert "FACTS" in str(error)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 23}, "version 23"), ({"load": "2,'1',1,1,1,4O,5"}, "line 7"), ({"branch": "1,2,'1',0"}, "line 12")],
)
def test_what_cannot_be_read_is_named(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        goc3solve.convert(raw(tmp_path, **change))
