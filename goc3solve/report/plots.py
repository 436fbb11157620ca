"""The report's figures, as PNG data addresses. Their size does not grow with the case."""

import base64
import io
from collections import Counter

import numpy as np
from matplotlib.figure import Figure

from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.runtime.log import Entry
from goc3solve.scoring.evaluate import Evaluation

_REQUIREMENTS = {
    "rgu": "regulation up", "rgd": "regulation down", "scr": "+ synchronised", "nsc": "+ non-synchronised",
    "rru": "ramping up", "rrd": "ramping down", "qru": "reactive up", "qrd": "reactive down",
}  # fmt: skip
_HEAT_MAP_ROWS = 400


def figures(case: Case, solution: Solution, evaluation: Evaluation, log: list[Entry]) -> dict[str, str]:
    drawn = {
        "Supply and demand": _supply_and_demand(case, evaluation),
        "Commitment": _commitment(case, solution),
        "Reserves against requirements": _reserves(case, evaluation),
        "Voltages": _voltages(case, solution),
    }
    if log:
        drawn = {"z over time, and time by stage": _run(log)} | drawn
    return {title: _address(figure) for title, figure in drawn.items()}


def _figure(height: float = 3.0) -> Figure:
    return Figure(figsize=(10, height), layout="constrained")


def _address(figure: Figure) -> str:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def _edges(case: Case) -> np.ndarray:
    return np.append(0.0, case.ends)


def _run(log: list[Entry]) -> Figure:
    figure, seconds = _figure(3.2), Counter[str]()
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


def _supply_and_demand(case: Case, evaluation: Evaluation) -> Figure:
    figure, producer = _figure(), case.devices.is_producer
    axes = figure.subplots()
    axes.stairs(evaluation.power @ ~producer, _edges(case), fill=True, alpha=0.3, label="consumption")
    axes.stairs(evaluation.power @ producer, _edges(case), baseline=None, linewidth=2, label="production")
    axes.stairs(
        (case.devices.p_ub * case.devices.on_ub) @ ~producer,
        _edges(case),
        baseline=None,
        linestyle=":",
        label="demand bid",
    )
    axes.set(xlabel="hour", ylabel="real power (pu)")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _commitment(case: Case, solution: Solution) -> Figure:
    figure = _figure(3.6)
    for axes, name, members in zip(
        figure.subplots(1, 2), ("producers", "consumers"), (case.devices.is_producer, ~case.devices.is_producer)
    ):
        on = solution.on[:, members].T
        on = on[np.lexsort((on.argmax(axis=1), case.hours @ on.T))]
        axes.set(xlabel="hour", ylabel=f"{name}, by hours on")
        if len(on):
            bands = np.array([band.mean(axis=0) for band in np.array_split(on, min(len(on), _HEAT_MAP_ROWS))])
            axes.pcolormesh(
                _edges(case), np.linspace(0, len(on), len(bands) + 1), bands, cmap="Blues", vmin=-0.1, vmax=1.3
            )
            axes.yaxis.get_major_locator().set_params(integer=True)
    figure.suptitle("dark: on; light: off", fontsize=10)
    return figure


def _reserves(case: Case, evaluation: Evaluation) -> Figure:
    figure, operation = _figure(4.2), evaluation.operation
    for axes, (key, title) in zip(figure.subplots(2, 4, sharex=True).flat, _REQUIREMENTS.items()):
        need = operation.requirement[key].sum(axis=1)
        axes.stairs(need - operation.shortfall[key].sum(axis=1), _edges(case), fill=True, alpha=0.3, label="covered")
        axes.stairs(need, _edges(case), baseline=None, color="C3", label="required")
        axes.set_title(title, fontsize=10)
        axes.set_ylim(bottom=0)
    figure.supxlabel("hour", fontsize=10)
    figure.supylabel("pu, summed over zones", fontsize=10)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def _voltages(case: Case, solution: Solution) -> Figure:
    figure = _figure()
    (low, quarter, median, three_quarters, high) = np.percentile(solution.vm, [0, 25, 50, 75, 100], axis=1)
    axes = figure.subplots()
    axes.stairs(high, _edges(case), baseline=low, fill=True, color="C0", alpha=0.2, label="all buses")
    axes.stairs(three_quarters, _edges(case), baseline=quarter, fill=True, color="C0", alpha=0.4, label="middle half")
    axes.stairs(median, _edges(case), baseline=None, color="C0", label="median")
    axes.hlines(
        [case.buses.vm_lb.min(), case.buses.vm_ub.max()],
        0,
        case.ends[-1],
        color="C3",
        linestyle=":",
        label="widest limits",
    )
    axes.use_sticky_edges = False
    axes.set(xlabel="hour", ylabel="voltage (pu)")
    figure.legend(loc="outside right upper", frameon=False)
    return figure
