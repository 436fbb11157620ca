"""The report's figures of the units: dispatch by fuel, and who starts and stops."""

from collections.abc import Iterable

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from goc3solve.arrays import Floats, largest
from goc3solve.data.case import Case
from goc3solve.data.labels import shown
from goc3solve.data.solution import Solution
from goc3solve.formulation.timing import previous
from goc3solve.report.figure import edges, label, new_figure
from goc3solve.report.fuels import UNNAMED, by_fuel, curtailed
from goc3solve.scoring.evaluate import Evaluation
from goc3solve.scoring.storage import stored_energy

_MOST_FUELS, _MOST_UNITS = 9, 40
_COLOURS = {
    "nuclear": "#9467bd", "coal": "#5d5550", "hydro": "#2b83ba", "ng": "#e07b39", "gas": "#e07b39", "oil": "#b2182b",
    "wind": "#66c2a5", "solar": "#f4d03f", "storage": "#e377c2", UNNAMED: "#7fa6c9",
}  # fmt: skip


def dispatch(case: Case, evaluation: Evaluation) -> Figure:
    devices, power = case.devices, evaluation.power
    bid = np.where(devices.in_store, power, devices.p_ub * devices.on_ub)
    unused, drawn, bid = (curtailed(case, power).sum(axis=1), power @ ~devices.is_producer, bid @ ~devices.is_producer)
    return stacked_fuels(edges(case), by_fuel(case, power), *(case.base_mva * each for each in (unused, drawn, bid)))


def stacked_fuels(
    hours: Floats, fuels: dict[str, Floats], unused: Floats, drawn: Floats, bid: Floats | None = None
) -> Figure:
    """In MW between the `hours`. The steadiest fuels lie lowest."""
    axes = (figure := new_figure(3.6)).subplots()
    fuels = {fuel: series for fuel, series in fuels.items() if series.mean() > 0}
    names = sorted(fuels, key=lambda fuel: -fuels[fuel].sum())
    layers = {fuel: fuels[fuel] for fuel in sorted(names[:_MOST_FUELS], key=lambda f: fuels[f].std() / fuels[f].mean())}
    layers |= (
        {"other fuels": np.sum([fuels[fuel] for fuel in names[_MOST_FUELS:]], axis=0)} if names[_MOST_FUELS:] else {}
    )
    top = np.zeros(len(drawn))
    for fuel, series in layers.items():
        name = "production" if list(layers) == [UNNAMED] else label(fuel)
        axes.stairs(top + series, hours, baseline=top, fill=True, color=_colour(fuels, fuel), label=name)
        top = top + series
    if unused.max() > 1e-3 * top.max():
        hatched = {"fill": True, "facecolor": "none", "edgecolor": "0.45", "hatch": "////", "linewidth": 0}
        axes.stairs(top + unused, hours, baseline=top, label="curtailed", **hatched)  # type: ignore[arg-type]
    axes.stairs(drawn, hours, baseline=None, color="black", linewidth=1.5, label="consumption")
    if bid is not None and (bid - drawn).max() > 1e-3 * bid.max():
        axes.stairs(bid, hours, baseline=None, color="black", linestyle=":", label="demand bid")
    axes.set(xlabel="hour", ylabel="MW", xlim=(0, hours[-1]), ylim=(0, None))
    figure.legend(loc="outside right upper", frameon=False, reverse=True)
    return figure


def storage(case: Case, evaluation: Evaluation) -> Figure:
    """Of all stores together."""
    figure, stores, power = new_figure(), case.devices.stores, case.base_mva * evaluation.power
    flow, energy = figure.subplots(1, 2)
    flow.stairs(power[:, stores.device].sum(axis=1), edges(case), fill=True, label="discharging")
    flow.stairs(-power[:, stores.charger].sum(axis=1), edges(case), fill=True, label="charging")
    flow.set(xlabel="hour", ylabel="MW")
    stored = np.vstack([stores.initial, stored_energy(case, evaluation.power)]).sum(axis=1)
    energy.plot(edges(case), case.base_mva * stored, color="C2", label="stored")
    energy.axhline(case.base_mva * stores.capacity.sum(), color="C3", linestyle=":", label="capacity")
    energy.set(xlabel="hour", ylabel="MWh", ylim=(0, None))
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def starts_and_stops(case: Case, solution: Solution) -> Figure | None:
    """The largest devices whose status changes, by fuel and by their hours on."""
    devices, on = case.devices, solution.on
    changes, runs = (on != previous(case, on)).any(axis=0), on.any(axis=0)
    if not len(changing := np.flatnonzero(changes & runs)):
        return None
    # Those that only leave their initial status say least, so they come last.
    size, varies = case.base_mva * devices.p_ub.max(axis=0), (on != on[0]).any(axis=0)
    chosen = changing[largest((size + size.max() * varies)[changing], _MOST_UNITS)]
    chosen = np.array(sorted(chosen, key=lambda j: (devices.fuel[j], -case.hours @ on[:, j], -size[j])))
    figure, names = new_figure(0.9 + 0.19 * len(chosen)), shown(devices.uid[chosen], devices.name[chosen])
    axes = figure.subplots()
    for row, j in enumerate(chosen):
        spans = edges(case)[np.flatnonzero(np.diff(np.pad(on[:, j], 1)))].reshape(-1, 2)
        axes.axhline(row, color="0.9", linewidth=0.8, zorder=0)
        axes.barh(row, np.diff(spans)[:, 0], 0.7, spans[:, 0], color=_colour(devices.fuel, devices.fuel[j] or UNNAMED))
    details = [", ".join(filter(None, (name, devices.fuel[j], f"{size[j]:,.0f} MW"))) for name, j in zip(names, chosen)]
    axes.set_yticks(range(len(chosen)), map(label, details), fontsize=8)
    axes.set(xlabel="hour", xlim=(0, case.ends[-1]), ylim=(len(chosen) - 0.4, -0.6))
    title = f"Bars are hours on. {len(chosen)} of the {len(changing)} devices that start or stop"
    idle = (changes & ~runs).sum()
    axes.set_title(f"{title}; {idle} more stop at once and stay off" if idle else title, fontsize=10)
    return figure


def _colour(fuels: Iterable[str], fuel: str) -> object:
    others = sorted({each for each in fuels if each and each.lower() not in _COLOURS} | {fuel})
    return _COLOURS.get(fuel.lower()) or colormaps["tab20b"](others.index(fuel) * 3 % 20)
