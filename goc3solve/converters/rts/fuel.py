"""What a row of gen.csv says that a unit costs to run and to start."""

from itertools import count, pairwise, takewhile

import numpy as np

from goc3solve.converters.notes import Notes
from goc3solve.converters.records import Record
from goc3solve.data.document import Item

INSTANT = 0.005  # hours: the official checker's unit of time
PRICE = "Fuel Price $/MMBTU"
_CARBON, _POUNDS = "Emissions CO2 Lbs/MMBTU", 2204.62262  # in a tonne
_TIERS = "Hot", "Warm", "Cold"
_MOST_OUTPUT = 1.5  # of 'PMax MW': a larger point is no share


def fuel_price(row: Record, carbon_price: float) -> float:
    """In $/MMBTU, with the price of its carbon dioxide, which is in $ a tonne."""
    price = row.number(PRICE)
    return price + carbon_price * row.number(_CARBON, None if price else 0.0) / _POUNDS if carbon_price else price


def cost_curve(row: Record, size: float, carbon_price: float) -> Item:
    """As a MATPOWER generator's piecewise one. Heat rates are in BTU/kWh: the first an average, the others marginal."""
    shares, rates = _heat_rates(row)
    if len(shares) < 2:
        shares, rates = [0.0, 1.0], 2 * (rates or [0.0])
    power, price = size * np.array(shares), fuel_price(row, carbon_price) if any(rates) else 0.0
    cost = price * np.cumsum(np.divide(rates, 1000) * np.diff(power, prepend=0)) + row.number("VOM", 0.0) * power
    knots = np.column_stack([power, cost])
    return {"uid": row.label("GEN UID"), "cost": {"model": 1, "ncost": len(knots), "coeffs": knots.ravel().tolist()}}


def _heat_rates(row: Record) -> tuple[list[float], list[float]]:
    """Each point's share of the unit's size, and its rate. Zeros may pad a short curve."""
    given = list(takewhile(lambda k: row.has(f"Output_pct_{k}"), count()))
    stray = [key for key in row.columns if key.startswith(("outputpct", "hravg", "hrincr")) and row.has(key)]
    if any(int(key.lstrip("outpchravgin") or 0) >= len(given) and row.number(key) for key in stray):
        raise row.error(f"'Output_pct_{len(given)}' is missing")
    if not given and row.number(PRICE, 0.0):
        raise row.error("has a fuel price, but 'Output_pct_0' is missing")
    shares = [row.number(f"Output_pct_{k}") for k in given]
    while len(shares) > 1 and shares[-1] == 0:
        shares.pop()
    if any(b < a for a, b in pairwise([0.0, *shares, _MOST_OUTPUT])):
        raise row.error("'Output_pct' must be shares of 'PMax MW' that rise from one point to the next")
    points = [k for k in range(len(shares)) if not k or shares[k] > shares[k - 1]]
    unused = 0.0 if len(points) > 1 and not shares[0] else None  # there is no average over no output
    rates = [row.number(f"HR_incr_{k}") if k else row.number("HR_avg_0", unused) for k in points]
    if row.number(PRICE, 0.0) and not any(rates[unused is not None :]):
        raise row.error("has a fuel price, but its heat rates are 0")
    return [shares[k] for k in points], rates


def start_costs(row: Record, carbon_price: float, notes: Notes) -> Item:
    """Each tier holds from its time on, and the first from the stop on."""
    tiers, fixed = _tiers(row), row.number("Non Fuel Start Cost $", 0.0)
    if not (tiers or row.has("Non Fuel Start Cost $")):
        if any(row.number(f"Start Time {tier} Hr", 0.0) for tier in _TIERS):
            raise row.error("has a start time, but neither a 'Start Heat' nor a 'Non Fuel Start Cost $'")
        notes.assumed("a unit with no start heat and no start cost starts for nothing", row.label("GEN UID"))
    heats = [heat for _, heat in tiers] or [0.0]
    if any(colder < hotter for hotter, colder in pairwise(heats)):
        raise row.error("a colder start takes less heat than a hotter one, which a case cannot hold")
    price = fuel_price(row, carbon_price) if any(heats) else 0.0
    states = [[price * (heat - heats[-1]), round(end - INSTANT, 3)] for (_, heat), (end, _) in pairwise(tiers)]
    return {"startup_cost": price * heats[-1] + fixed, "startup_states": [state for state in states if state[0] < 0]}


def _tiers(row: Record) -> list[tuple[float, float]]:
    """The hours off from which each holds, and its heat. As in Egret, of two with one time the colder holds."""
    tiers, least = list[tuple[float, float]](), row.number("Min Down Time Hr", 0.0)
    timed = any(row.has(f"Start Time {tier} Hr") for tier in _TIERS)
    for tier in (tier for tier in _TIERS if row.has(f"Start Heat {tier} MBTU")):
        heat = row.number(f"Start Heat {tier} MBTU")
        needed = timed and bool(tiers) and heat != tiers[-1][1]
        hours = max(row.number(f"Start Time {tier} Hr", None if needed else tiers[-1][0] if tiers else 0.0), least)
        tiers = [*(each for each in tiers if each[0] < hours), (hours, heat)]
    return tiers
