"""One page about batches, side by side: the paper's tables and plots."""

from collections import Counter

from matplotlib.figure import Figure

from goc3solve.report.batch_tables import Batches, alternations, distribution, gaps, grouped, outcome, with_gaps
from goc3solve.report.figure import label, new_figure
from goc3solve.report.html import filled

_LEAST_GAP = 1e-4  # per cent, on a logarithmic scale
_MOST_STAGES = 9


def render_batches(given: Batches) -> str:
    batches = with_gaps(given)
    groups = grouped(batches, "network", "division") | {("all", "all"): batches}
    bounded = [row for rows in batches.values() for row in rows if row.get("bound") is not None]
    figures = {
        "The distribution of gaps": _shares(_gaps(batches), "gap (%)"),
        "The distribution of run times": _shares(_run_times(batches), "run time (s)"),
        "Time by stage": _stages(batches),
    }
    return filled(
        "batches.html",
        figures,
        names=list(batches),
        outcomes={key: [outcome(rows) for rows in group.values()] for key, group in groups.items()},
        distributions=[{"Batch": name} | distribution(rows) for name, rows in batches.items()],
        alternations=alternations(batches),
        methods=sorted({row.get("bound_method", "coupled") for row in bounded}),
        unbounded=sum(row["percent"] is None for rows in batches.values() for row in rows),
        pending=sum(row["status"] == "pending" for rows in given.values() for row in rows),
    )


def _gaps(batches: Batches) -> dict[str, list[float]]:
    return {name: [max(gap, _LEAST_GAP) for gap in gaps(rows)] for name, rows in batches.items()}


def _by_network(batches: Batches) -> Batches:
    return {
        ", ".join([f"{buses} buses", *[name] * (len(batches) > 1)]): rows
        for (buses,), group in grouped(batches, "network").items()
        for name, rows in group.items()
        if buses is not None
    }


def _run_times(batches: Batches) -> dict[str, list[float]]:
    """By network for one batch, and else by batch."""
    groups = _by_network(batches) if len(batches) == 1 else batches
    return {name: [row["seconds"] for row in rows if row.get("seconds")] for name, rows in groups.items()}


def _shares(values: dict[str, list[float]], title: str) -> Figure | None:
    if not (values := {name: listed for name, listed in values.items() if listed}):
        return None
    axes = (figure := new_figure()).subplots()
    for name, listed in values.items():
        axes.ecdf(listed, label=label(name))
    axes.set(xscale="log", xlabel=title, ylabel="share of cases")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _stages(batches: Batches) -> Figure | None:
    seconds = {
        name: sum((Counter(row["stages"]) for row in rows), Counter[str]())
        for name, rows in _by_network(batches).items()
    }
    if not (seconds := {name: stages for name, stages in seconds.items() if stages}):
        return None
    axes, left = (figure := new_figure(max(0.8 + 0.3 * len(seconds), 2.6))).subplots(), [0.0] * len(seconds)
    for stage, _ in sum(seconds.values(), Counter[str]()).most_common(_MOST_STAGES):
        shares = [stages[stage] / stages.total() for stages in seconds.values()]
        axes.barh(range(len(seconds)), shares, left=left, label=label(stage))
        left = [begin + share for begin, share in zip(left, shares)]
    axes.set_yticks(range(len(seconds)), map(label, seconds))
    axes.set(xlabel="share of the stages' seconds", xlim=(0, 1), ylim=(len(seconds) - 0.5, -0.5))
    figure.legend(loc="outside right upper", frameon=False)
    return figure
