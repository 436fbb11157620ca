"""One page about all days of a simulation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from goc3solve.arrays import Floats
from goc3solve.report.days import DAY, Day, days_table, fuels_of
from goc3solve.report.figure import new_figure, tame_spikes
from goc3solve.report.fleet_plots import stacked_fuels
from goc3solve.report.html import filled

_MOST_TICKS = 10


def render_days(system: str, days: list[Day]) -> str:
    hourly = {name: np.concatenate([day["hourly"][name] for day in days]) for name in days[0]["hourly"]}
    fuels = {fuel: np.concatenate([day["fuels"].get(fuel, [0.0] * DAY) for day in days]) for fuel in fuels_of(days)}
    edges, table = np.arange(DAY * len(days) + 1.0), days_table(days)
    figures = {
        "Dispatch": stacked_fuels(edges, fuels, hourly["curtailed"], hourly["load"] + hourly["charging"]),
        "The price paid by loads": _series(edges, hourly["price"], "$/MWh"),
        "Stored energy": _series(edges, hourly["stored"], "MWh") if hourly["stored"].any() else None,
    }
    for figure in filter(None, figures.values()):
        _by_date(figure.axes[0], days)
    rows = [dict(zip(table, row)) for row in zip(*table.values())]
    energy = {fuel: series.sum() for fuel, series in sorted(fuels.items(), key=lambda item: -item[1].sum())}
    totals = {name: table[name].sum() for name in ("spend", "penalties", "unserved_mwh", "load_mwh")}
    return filled("days.html", figures, system=system, rows=rows, energy=energy, **totals)


def _series(edges: Floats, values: Floats, unit: str) -> Figure:
    axes = (figure := new_figure(2.4)).subplots()
    axes.stairs(values, edges, baseline=None)
    axes.set(ylabel=unit, xlim=(0, edges[-1]))
    tame_spikes(axes, values)
    return figure


def _by_date(axes: Axes, days: list[Day]) -> None:
    shown = range(0, len(days), -(-len(days) // _MOST_TICKS))
    axes.set_xticks([DAY * k for k in shown], [days[k]["date"] for k in shown], ha="left", fontsize=9)
    axes.set_xlabel("")
    axes.grid(axis="x", color="0.85")
