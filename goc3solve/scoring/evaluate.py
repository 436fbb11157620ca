"""The whole verdict on a solution, under the official evaluator's keys."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from goc3solve import work
from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.data.case import Case
from goc3solve.data.graph import bridges, islands
from goc3solve.data.money import demand_costs
from goc3solve.data.solution import Solution
from goc3solve.scoring import devices
from goc3solve.scoring.contingencies import Loading, Screening, screen
from goc3solve.scoring.dc_network import topologies
from goc3solve.scoring.devices import Excess
from goc3solve.scoring.operation import Operation, operate
from goc3solve.scoring.storage import storage_excess
from goc3solve.work import Step

TOLERANCE = 1e-8
_PENALTIES = ("sum_bus_", "sum_prz_", "sum_qrz_")
_OVERLOADS = ("sum_acl_t_z_s", "sum_xfr_t_z_s")


class Violation(NamedTuple):
    """A hard constraint that is broken. Periods count from 0."""

    key: str
    uid: str
    period: int
    excess: float


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """`summary` has the official keys; `violations` has every broken hard constraint."""

    summary: dict[str, float]
    violations: list[Violation]
    period_z: Floats  # all of z but energy penalties and switching costs, by period
    power: Floats
    operation: Operation
    screening: Screening
    stake: float  # the demand's cost in merit order, plus all penalties: like the spend, but no constant moves it

    @property
    def z(self) -> float:
        return self.summary["z"]

    @property
    def feasible(self) -> bool:
        return not self.violations

    def times(self, factor: float) -> "Evaluation":
        """With all of its money multiplied by that."""
        summary = {key: value * factor if "z" in key.split("_") else value for key, value in self.summary.items()}
        operation = replace(self.operation, terms={key: factor * paid for key, paid in self.operation.terms.items()})
        period_z, stake = factor * self.period_z, factor * self.stake
        return replace(self, summary=summary, operation=operation, period_z=period_z, stake=stake)

    def __repr__(self) -> str:
        return f"<Evaluation: z = {self.z:.2f}, {'feasible' if self.feasible else 'infeasible'}>"


def evaluate(
    case: Case, solution: Solution, allow_switching: bool = True,
    screener: Callable[[Loading], Screening] | None = None, known: Sequence[tuple[Solution, Evaluation]] = (),
) -> Evaluation:  # fmt: skip
    """`screener` may spread the contingencies over workers. A period that is as in a `known` one keeps its scores."""
    work.count(Step.SCHEDULES, 3 * solution.on.size)
    history = devices.trace(case, solution.on)
    power = solution.p_on + history.trajectory
    runs = _known_runs(solution, power, known)
    operation = joined([
        operate(case, run, solution.during(run), power[run]) if like is None else _during(like.operation, run)
        for run, like in runs
    ])  # fmt: skip
    summary, violations = _worst(_hard_excess(case, solution, history, allow_switching))
    if summary["viol_t_connected_base"] or summary["viol_t_connected_ctg"]:
        screening = Screening.empty(case.periods, len(case.contingencies))
    else:
        screening = _screened(case, solution, operation, runs, screener or partial(screen, case))
    worst, average = screening.penalties(case, case.horizon)
    transitions = {key: costs.sum(axis=1) for key, costs in devices.transition_costs(case, history).items()}
    above, below = devices.energy_excess(case, power)
    summary |= _soft_excess(case, operation, screening)
    summary |= {"viol_sd_max_energy_constr": above.max(initial=0), "viol_sd_min_energy_constr": below.max(initial=0)}
    terms = operation.terms | transitions | _switching_costs(case, solution.closed)
    summary |= _totals(terms, case.energy_price * above.sum(), case.energy_price * below.sum())
    summary |= {"z_k_worst_case": 0 - worst.sum(), "z_k_average_case": 0 - average.sum()}
    summary["z"] = summary["z_base"] + summary["z_k_worst_case"] + summary["z_k_average_case"]
    summary = {key: float(value) for key, value in summary.items()}
    balanced = max(abs(operation.gap_p).max(), abs(operation.gap_q).max()) <= TOLERANCE
    feasible = not violations
    summary |= {"feas": int(feasible), "infeas": int(not feasible), "phys_feas": int(feasible and balanced)}
    period_z = operation.surplus - sum(transitions.values()) - worst - average
    stake = demand_costs(case).sum() + summary["z_penalty"] + worst.sum() + average.sum()
    return Evaluation(summary, violations, period_z, power, operation, screening, float(stake))


Runs = list[tuple[slice, Evaluation | None]]  # of periods, each with an evaluation that holds for it


def _known_runs(solution: Solution, power: Floats, known: Sequence[tuple[Solution, Evaluation]]) -> Runs:
    likes: list[Evaluation | None] = [None] * len(power)
    for other, evaluation in (each for each in known if each[1].feasible):  # a split grid was not screened
        same = ~solution.differs(other) & (power == evaluation.power).all(axis=1)
        likes = [like or (evaluation if holds else None) for like, holds in zip(likes, same)]
    grouped = ((like, list(periods)) for like, periods in groupby(range(len(likes)), likes.__getitem__))
    return [(slice(periods[0], periods[-1] + 1), like) for like, periods in grouped]


def _screened(
    case: Case, solution: Solution, operation: Operation, runs: Runs, screener: Callable[[Loading], Screening]
) -> Screening:
    """The new periods are screened together, since they share the outages' factors."""
    new = np.flatnonzero([like is None for run, like in runs for _ in range(run.start, run.stop)])
    if len(new) == case.periods:
        return screener(Loading.of(case, solution, operation))
    parts = [(np.arange(run.start, run.stop), like.screening.during(run)) for run, like in runs if like]
    if len(new):
        parts.append((new, screener(Loading.of(case, solution.during(new), _during(operation, new)))))
    return Screening.by_periods(parts)


def _during(value: Any, periods: slice | Ints) -> Any:
    """Of a record whose arrays are all by period."""
    if isinstance(value, dict):
        return {key: _during(part, periods) for key, part in value.items()}
    return value[periods] if isinstance(value, np.ndarray) else type(value)(**_during(vars(value), periods))


def joined(parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], dict):
        return {key: joined([part[key] for part in parts]) for key in parts[0]}
    return (
        np.concatenate(parts) if isinstance(parts[0], np.ndarray) else type(parts[0])(**joined(list(map(vars, parts))))
    )


def spend(evaluation: Evaluation) -> float:
    """Consumer value less z: all that a solution pays in costs and penalties."""
    return evaluation.summary["z_value"] - evaluation.z


def broken_constraints(case: Case, solution: Solution, allow_switching: bool) -> list[Violation]:
    """The feasibility check alone."""
    return _worst(_hard_excess(case, solution, devices.trace(case, solution.on), allow_switching))[1]


def _switching_costs(case: Case, closed: Bools) -> dict[str, Floats]:
    prices = {"su": case.branches.connection_cost, "sd": case.branches.disconnection_cost}
    return {f"sum_{kind}_t_z_{event}": acts @ prices[event][part] for kind, event, acts, part in _acts(case, closed)}


def _acts(case: Case, closed: Bools) -> Iterator[tuple[str, str, Bools, slice]]:
    before, lines = np.vstack([case.branches.initially_closed, closed[:-1]]), case.branches.line_count
    for kind, part in (("acl", slice(lines)), ("xfr", slice(lines, None))):
        yield kind, "su", (closed & ~before)[:, part], part
        yield kind, "sd", (before & ~closed)[:, part], part


def _totals(terms: dict[str, Floats], above: float, below: float) -> dict[str, float]:
    sums = {key: values.sum() for key, values in terms.items()}
    penalty = sum(v for key, v in sums.items() if key.startswith(_PENALTIES) or key in _OVERLOADS)
    costs = (v for key, v in sums.items() if not key.startswith((*_PENALTIES, "sum_cs_")) and key not in _OVERLOADS)
    totals = {"z_value": sums["sum_cs_t_z_p"], "z_cost": sum(costs), "z_penalty": penalty + above + below}
    base = totals["z_value"] - totals["z_cost"] - totals["z_penalty"]
    return sums | totals | {"z_max_energy": above, "z_min_energy": below, "z_base": base}


def _worst(checks: Iterator[Excess]) -> tuple[dict[str, float], list[Violation]]:
    worst, violations = {}, []
    for name, excess, uid in checks:
        worst[f"viol_{name}"] = excess.max(initial=0)
        if not worst[f"viol_{name}"] <= TOLERANCE:
            broken = zip(*np.nonzero(~(excess <= TOLERANCE)))
            violations += [Violation(f"viol_{name}", uid[j], int(t), float(excess[t, j])) for t, j in broken]
    return worst, violations


def _hard_excess(case: Case, solution: Solution, history: devices.History, allow_switching: bool) -> Iterator[Excess]:
    yield from devices.commitment_excess(case, solution.on, history)
    yield from devices.dispatch_excess(case, solution, history)
    yield from storage_excess(case, solution)
    branches, dc = case.branches, case.dc_lines
    for name, values, lower, upper, uid in (
        ("bus_t_v", solution.vm, case.buses.vm_lb, case.buses.vm_ub, case.buses.uid),
        ("sh_t_u_st", solution.step, case.shunts.step_lb, case.shunts.step_ub, case.shunts.uid),
        ("dcl_t_p", solution.dc_p, -dc.p_ub, dc.p_ub, dc.uid),
        ("dcl_t_q_fr", solution.dc_q_fr, dc.q_fr_lb, dc.q_fr_ub, dc.uid),
        ("dcl_t_q_to", solution.dc_q_to, dc.q_to_lb, dc.q_to_ub, dc.uid),
        ("xfr_t_tau", solution.tm, branches.tm_lb, branches.tm_ub, branches.uid),
        ("xfr_t_phi", solution.ta, branches.ta_lb, branches.ta_ub, branches.uid),
    ):
        yield f"{name}_max", values - upper, uid
        yield f"{name}_min", lower - values, uid
    for kind, event, acts, part in _acts(case, solution.closed):
        yield f"{kind}_t_u_{event}_max", acts & (not allow_switching), branches.uid[part]
    yield from connectedness(case, solution.closed)


def connectedness(case: Case, closed: Bools) -> Iterator[Excess]:
    """The count for the period stands at one bus of each stray island, and at each contingency that splits the grid."""
    branches, size, lost = case.branches, len(case.buses), case.contingencies.branch
    stray, splitting = np.zeros((case.periods, size)), np.zeros((case.periods, len(lost)))
    for periods in topologies(closed):
        row = closed[periods[0]]
        island = islands(size, branches.fr[row], branches.to[row])
        firsts = np.delete(np.unique(island, return_index=True)[1], np.bincount(island).argmax())
        stray[np.ix_(periods, firsts)] = len(firsts)
        splits = np.append(bridges(size, branches.fr, branches.to, row), False)[lost]
        splitting[periods] = splits * len(np.unique(lost[splits]))
    yield "t_connected_base", stray, case.buses.uid
    yield "t_connected_ctg", splitting, case.contingencies.uid


def _soft_excess(case: Case, operation: Operation, screening: Screening) -> dict[str, float]:
    lines = case.branches.line_count
    soft = {
        "viol_acl_t_s_max": operation.overload[:, :lines].max(initial=0),
        "viol_xfr_t_s_max": operation.overload[:, lines:].max(initial=0),
    }
    for name, gap in (("p", operation.gap_p), ("q", operation.gap_q)):
        soft |= {f"viol_bus_t_{name}_balance_max": gap.max(), f"viol_bus_t_{name}_balance_min": gap.min()}
    for name, short in operation.shortfall.items():
        soft[f"viol_{'qrz_t_q' if name[0] == 'q' else 'prz_t_p'}_{name}_balance"] = short.max(initial=0)
    for loaded, by_outage in zip(("acl", "xfr"), screening.highest.max(axis=0)):
        soft |= {f"viol_{loaded}_{lost}_t_s_max_ctg": value for lost, value in zip(("acl", "dcl", "xfr"), by_outage)}
    return soft
