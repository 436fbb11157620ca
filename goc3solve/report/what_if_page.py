"""One page that compares the plans of a case and of its edit."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from goc3solve.arrays import Floats, sum_by
from goc3solve.data.case import Case
from goc3solve.report.comparison import Side, comparison
from goc3solve.report.figure import edges, label, new_figure, tame_spikes
from goc3solve.report.html import filled, system_and_date
from goc3solve.report.limits import dearest_limits
from goc3solve.report.market_prices import MarketPrices
from goc3solve.scoring.penalties import NOTICEABLE, costly_penalties

_SIDES = "case", "edited"
_MOST_AREAS, _MOST_UNITS, _ACROSS = 6, 25, 3
_CENT = 0.005


def render_what_if(
    names: tuple[str, str], sides: tuple[Side, Side], prices: list[MarketPrices | None], facts: dict[str, Any]
) -> str:
    found, priced = comparison(*sides), [each for each in prices if each]
    priced = priced if len(priced) == 2 else []
    costs = {name: [0 - value for value in pair] for name, pair in found["parts"].items() if name != "consumer value"}
    stores = {uid for side in sides for uid in side.case.devices.uid[side.case.devices.in_store]}  # always on
    units = [unit for unit in found["units"] if unit["uid"] not in stores]
    return filled(
        "what_if.html",
        {"Prices by area and hour": _area_prices(priced) if priced else None},
        names=names,
        title=system_and_date(sides[0].case),
        costs={name: pair for name, pair in costs.items() if max(map(abs, pair)) >= _CENT} | {"spend": facts["spend"]},
        energy=found["energy_mwh"] | {"curtailed": found["curtailed_mwh"]},
        units=units[:_MOST_UNITS],
        more_units=max(len(units) - _MOST_UNITS, 0),
        penalties=[costly_penalties(side.case, side.evaluation, NOTICEABLE) for side in sides],
        means=[each.mean_in_words() for each in priced],
        limits=_limits(priced),
        **facts,
    )


def _limits(priced: list[MarketPrices]) -> list[tuple]:
    """Those that cost most in either, each with its periods and its worth in both."""
    tables = [{row[:2]: (row[2], row[-1]) for row in dearest_limits(each.case, each, 100)} for each in priced]
    rows = [
        (*key, *(table.get(key, (0, 0.0)) for table in tables)) for key in {key: 0 for each in tables for key in each}
    ]
    return sorted(rows, key=lambda row: -max(worth for _, worth in row[2:]))[:12]


def _area_prices(priced: list[MarketPrices]) -> Figure:
    by_area = [_by_area(each.case, each) for each in priced]
    areas = [area for area in by_area[0] if area in by_area[1]][:_MOST_AREAS] or [""]
    rows, figure = -(-len(areas) // _ACROSS), new_figure(2.6 * -(-len(areas) // _ACROSS))
    for k, area in enumerate(areas, 1):
        axes = figure.add_subplot(rows, min(len(areas), _ACROSS), k, sharey=figure.axes[0] if k > 1 else None)
        series = [found.get(area, each.parts.energy[:, 0]) for found, each in zip(by_area, priced)]
        for name, values, style in zip(_SIDES, series, ("-", "--")):
            axes.stairs(values, edges(priced[0].case), baseline=None, label=name, linestyle=style, linewidth=1.4)
        axes.set(
            title=label(f"area {area}" if area else "all buses"), xlabel="hour", ylabel="$/MWh" * (k % _ACROSS == 1)
        )
    tame_spikes(axes, np.concatenate([values for found in by_area for values in found.values()] or series))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def _by_area(case: Case, prices: MarketPrices) -> dict[str, Floats]:
    """What each area's loads pay, the largest area first."""
    areas, area = np.unique(case.buses.area, return_inverse=True)
    bus, load = case.devices.bus, prices.optimum.evaluation.power * case.devices.is_load
    drawn, paid = (sum_by(area[bus], each, len(areas)) for each in (load, load * prices.real[:, bus]))
    order = [k for k in np.argsort(-drawn.sum(axis=0)) if drawn[:, k].min() > 0]
    return {areas[k]: paid[:, k] / drawn[:, k] for k in order}
