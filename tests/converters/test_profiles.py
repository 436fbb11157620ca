import pytest
from networks import network

import goc3solve
from goc3solve import InputError
from goc3solve.converters.profile import read_profile


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n1\n1.25\n",
        "0,5\n1\n1,25\n",
        "load\n0,5\n1\n1,25\n",
        "period,load\n1,0.5\n2,1\n3,1.25",
        'period,load\n0,"0,5"\n1,1\n2,"1,25"',
        "Winter day;2024\r\n;\r\nperiod;load;\r\n1;0,5;\r\n\r\n2;1;\r\n3;1,25;\r\n;;\r\n",
        "sep=\t\nTime\tShare\n00:00\t50%\n01:00\t100%\n02:00\t125%\n",
        "hour,load\nh,kW\n1,500\n2,1000\n3,1250\n",
        "hour,LoadkW\n1,500\n2,1000\n3,1250\n",
        "hour,demand_kwh\n1,500\n2,1000\n3,1250\n",
        "hour,load_percent\n1,50\n2,100\n3,125\n",
        "hour,price ($/MW),P\n1,30,0.5\n2,31,1\n3,32,1.25\n",
        "time,load\n23:00,0.5\n00:00,1\n01:00,1.25\n",
        "1,0.5\n2,1\n3,1.25\n",
        "load,hour,price\n0.5,7,3\n1,8,4\n1.25,9,5\n",
        'hour,Load (kW)\n1,500\n2,"1,000.0"\n3,1 250\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_profile_reads_alike_however_a_spreadsheet_saves_it(tmp_path, text, encoding):
    (tmp_path / "p.csv").write_text(text, encoding, newline="")
    assert read_profile(tmp_path / "p.csv").total.values == pytest.approx([0.5, 1, 1.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row"),
        ("hour,load\n1,\n2,\n3,", "but has none"),
        ("period,load\n1,5\n2,\n3,6", "line 3: the load is missing"),
        ("period,load\n1,5\n2,#REF!\n3,6", "line 3: the load '#REF!'"),
        ("period,load\n1,5\n2,6\nTotal,11", "line 4: 'Total'"),
        ("period,load\n1,5\n2,6\n3,6\n3,6\n4,6", "line 5: periods are repeated"),
        ('period,load\n1,"1,250"\n2,"1,300"', "decimals or thousands"),
        ("north,south\n5.5,6\n7,8", "'north', 'south'"),
        ("time,load\n00:00,5\n01:00,6\n03:00,7\n04:00,7", "line 4: periods are missing"),
        ("time,load\n2031-05-02 02:00,5\n2031-05-02 01:00,6", "line 3: periods are out of order"),
        ("time,load\n00:00,5\n00:00,6\n01:00,5\n01:00,6", "line 3: periods are repeated"),
        ("time,load\n00:00,\n01:00,6\n02:00,7", "line 2: the load is missing"),
        ("time,load\n00:00,5\n01:00,6\nSum,11", "line 4: 'Sum'"),
        ("hour,load\n1,2,500\n2,900", "line 2: has 3 fields"),
        ("Stunde;Last (MW)\n1;2.500\n2;900", "line 2: .* decimals or thousands"),
        ("hour,wind (MW)\n1,5\n2,6", "wind"),
        ("load\n5\n-6", "line 3.*negative"),
    ],
)
def test_a_profile_that_is_unclear_gets_its_cause(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_profile(tmp_path / "p.csv")


def test_half_hours_become_periods_of_their_own(tmp_path):
    (tmp_path / "p.csv").write_text("time,load (MW)\n6:00,20\n6:30,30\n7:00,40\n")
    case = goc3solve.convert(network(tmp_path), profile=tmp_path / "p.csv").case
    assert case.hours.tolist() == [0.5] * 3 and case.devices.p_ub[:, 0] == pytest.approx([0.2, 0.3, 0.4])


def test_a_week_of_quarter_hours_fits_and_a_year_of_hours_is_refused(tmp_path):
    (tmp_path / "week.csv").write_text("1\n" * 672)
    (tmp_path / "year.csv").write_text("1\n" * 8760)
    assert goc3solve.convert(network(tmp_path), profile=tmp_path / "week.csv").case.periods == 672
    with pytest.raises(InputError, match="8,760 periods, but a case may have at most 1,000"):
        goc3solve.convert(network(tmp_path), profile=tmp_path / "year.csv")
