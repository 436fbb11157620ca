"""The report's figures. Their size does not grow with the case."""

import math
from collections import Counter

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from goc3solve.arrays import Floats
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.report.figure import edges, label, new_figure, tame_spikes
from goc3solve.report.fleet_plots import dispatch, starts_and_stops, storage
from goc3solve.report.market_prices import MarketPrices
from goc3solve.runtime.log import Entry
from goc3solve.scoring.evaluate import Evaluation

_REQUIREMENTS = {
    "rgu": "regulation up", "rgd": "regulation down", "scr": "+ synchronised", "nsc": "+ non-synchronised",
    "rru": "ramping up", "rrd": "ramping down", "qru": "reactive up", "qrd": "reactive down",
}  # fmt: skip
_PANELS_ACROSS = 4


def figures(
    case: Case, solution: Solution, evaluation: Evaluation, prices: MarketPrices | None, log: list[Entry]
) -> dict[str, Figure | None]:
    return {
        "Prices": _prices(case, prices) if prices else None,
        "Mean price by place": _price_map(case, prices) if prices else None,
        "Dispatch": dispatch(case, evaluation) if len(case.devices) else None,
        "Storage": storage(case, evaluation) if len(case.devices.stores) else None,
        "Starts and stops": starts_and_stops(case, solution),
        "Reserves against requirements": _reserves(case, evaluation),
        "Voltages": _voltages(case, solution) if len(case.branches) else None,
        "z over time, and time by stage": _run(log) if log else None,
    }


def _run(log: list[Entry]) -> Figure:
    figure, seconds = new_figure(3.2), Counter[str]()
    progress, stages = figure.subplots(1, 2)
    saves = np.array([(entry["elapsed"], entry["z"]) for entry in log if "z" in entry]).reshape(-1, 2)
    if len(saves):
        progress.step(*np.vstack([saves, [log[-1]["elapsed"], saves[-1, 1]]]).T, where="post", marker=".")
        shown = saves[saves[:, 1] >= saves[-1, 1] - 0.2 * abs(saves[-1, 1]), 1]  # a first solution can be far below
        margin = 0.1 * np.ptp(shown) + 1e-6 * abs(shown[-1]) + 1e-9
        progress.set_ylim(shown.min() - margin, shown.max() + margin)
        progress.yaxis.set_major_formatter("{x:,.0f}")
    progress.set(xlabel="seconds", ylabel="z of the saved file ($)", xlim=(0, None))
    for entry in log:
        seconds[entry["stage"][:30]] += entry.get("seconds", 0)
    spent = [(name, value) for name, value in seconds.most_common(14) if value > 0][::-1]
    stages.barh(range(len(spent)), [value for _, value in spent])
    stages.set_yticks(range(len(spent)), [name for name, _ in spent], parse_math=False)
    stages.set_xlabel("seconds")
    return figure


def _reserves(case: Case, evaluation: Evaluation) -> Figure | None:
    operation = evaluation.operation
    required = [key for key in _REQUIREMENTS if operation.requirement[key].any()]
    if not required:
        return None
    rows = math.ceil(len(required) / _PANELS_ACROSS)
    figure = new_figure(2.1 * rows + 0.3)
    for k, key in enumerate(required, 1):
        axes = figure.add_subplot(rows, math.ceil(len(required) / rows), k)
        need, short = (case.base_mva * part[key].sum(axis=1) for part in (operation.requirement, operation.shortfall))
        axes.stairs(need - short, edges(case), fill=True, alpha=0.3, label="covered")
        axes.stairs(need, edges(case), baseline=None, color="C3", label="required")
        axes.set_title(_REQUIREMENTS[key], fontsize=10)
        axes.set_ylim(bottom=0)
    figure.supxlabel("hour", fontsize=10)
    figure.supylabel("MW or MVAr, all zones", fontsize=10)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def _spread(case: Case, values: Floats, unit: str) -> Figure:
    """Of values by (period, bus)."""
    figure = new_figure()
    low, quarter, median, three_quarters, high = np.percentile(values, [0, 25, 50, 75, 100], axis=1)
    axes = figure.subplots()
    axes.stairs(high, edges(case), baseline=low, fill=True, color="C0", alpha=0.2, label="all buses")
    axes.stairs(three_quarters, edges(case), baseline=quarter, fill=True, color="C0", alpha=0.4, label="middle half")
    axes.stairs(median, edges(case), baseline=None, color="C0", label="median")
    axes.use_sticky_edges = False
    axes.set(xlabel="hour", ylabel=unit)
    return figure


def _prices(case: Case, prices: MarketPrices) -> Figure:
    figure = _spread(case, prices.real, "$/MWh")
    (axes,) = figure.axes
    axes.stairs(prices.parts.energy[:, 0], edges(case), baseline=None, color="C1", label="paid by loads")
    tame_spikes(axes, prices.real)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _price_map(case: Case, prices: MarketPrices) -> Figure | None:
    buses, branches, mean = case.buses, case.branches, case.hours @ prices.real / case.ends[-1]
    place = np.column_stack([buses.longitude, buses.latitude])
    if (
        np.isnan(place).any(axis=1).mean() > 0.5
        or not np.nanmax(place, axis=0).tolist() > np.nanmin(place, axis=0).tolist()
    ):
        return None
    figure, (low, high) = new_figure(4.5), np.percentile(mean, [1, 99])
    axes = figure.subplots()
    axes.add_collection(
        LineCollection(list(place[np.column_stack([branches.fr, branches.to])]), colors="0.8", linewidths=0.7)
    )
    size = np.clip(4000 / len(buses), 2, 60)
    dots = axes.scatter(buses.longitude, buses.latitude, s=size, c=mean, cmap="viridis", vmin=low, vmax=high, zorder=2)
    for bus in {int(mean.argmin()), int(mean.argmax())}:
        text = label(f"{buses.name[bus] or buses.uid[bus]}: {mean[bus]:,.2f}")
        axes.annotate(text, tuple(place[bus]), xytext=(6, 6), textcoords="offset points", fontsize=9)
    axes.set(xlabel="longitude", ylabel="latitude")
    figure.colorbar(dots, label=label("$/MWh"))
    return figure


def _voltages(case: Case, solution: Solution) -> Figure:
    figure, limits = _spread(case, solution.vm, "voltage (pu)"), [case.buses.vm_lb.min(), case.buses.vm_ub.max()]
    figure.axes[0].hlines(limits, 0, case.ends[-1], color="C3", linestyle=":", label="widest limits")
    figure.legend(loc="outside right upper", frameon=False)
    return figure
