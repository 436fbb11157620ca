"""Neither the unit nor the zero of money may change an answer."""

import json

import pytest
from helpers import VALLEY
from money_case import in_currency, with_rebate

import goc3solve
from goc3solve.data.money import in_unit


def solved(document, **options):
    return goc3solve.solve(goc3solve.read_case(document), work_limit=2, **options)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    output = tmp_path_factory.mktemp("money") / "solution.json"
    return solved(json.loads(VALLEY.read_text()), output=output), json.loads(output.read_text())


@pytest.mark.parametrize("factor", [1e-5, 1e5])
def test_another_currency_gives_the_same_answer(plain, document, factor):
    result = solved(in_currency(document, factor))
    assert result.z / factor == pytest.approx(plain[0].z, abs=2e-4 * plain[0].spend)
    assert result.penalties.keys() == plain[0].penalties.keys()


@pytest.mark.parametrize("times", [1, 200])
def test_a_rebate_that_every_solution_earns_changes_nothing_else(plain, document, times):
    result = solved(with_rebate(document, plain[1], rebate := times * plain[0].spend))
    assert result.z - rebate == pytest.approx(plain[0].z, abs=2e-4 * plain[0].spend)
    assert result.penalties.keys() == plain[0].penalties.keys()


@pytest.mark.parametrize("factor", [1e-5, 1e5])
def test_prices_that_differ_in_their_last_digit_come_back_alike(document, factor):
    prices = 1998.3547469999999, 1998.3547469999996, 1998.3547469999994, 1968.970286000001
    for series in document["time_series_input"]["simple_dispatchable_device"]:
        series["cost"] = [[[price, 9.0 + k] for k, price in enumerate(prices)] for _ in series["cost"]]
    plain = in_unit(goc3solve.read_case(document), 1.0).devices.blocks
    other = in_unit(goc3solve.read_case(in_currency(document, factor)), factor).devices.blocks
    assert (plain.price == other.price).all() and (plain.width == other.width).all()
