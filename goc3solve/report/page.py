"""One self-contained HTML page about a solution."""

import base64
import gzip
from collections import defaultdict

import numpy as np

from goc3solve.arrays import largest
from goc3solve.data.case import Case
from goc3solve.data.labels import shown
from goc3solve.data.outage_pairs import INTACT, lost_components
from goc3solve.data.solution import Solution
from goc3solve.driver.nodal_prices import run_pricing
from goc3solve.report.congestion import period_rows
from goc3solve.report.html import filled, system_and_date
from goc3solve.report.limits import branch_names, dearest_limits
from goc3solve.report.market_prices import MarketPrices
from goc3solve.report.plots import figures
from goc3solve.report.tables import period_table
from goc3solve.report.verdict import proven_bound, z_parts
from goc3solve.runtime.deadline import Stopped
from goc3solve.runtime.log import Entry, Observer
from goc3solve.scoring.evaluate import Evaluation, Violation, evaluate, spend
from goc3solve.scoring.gaps import cost_gap, relative_gap
from goc3solve.scoring.penalties import NOTICEABLE, costly_penalties

_ROWS = 10
_LISTED_BYTES = 500_000  # past this, the full list of violations is attached as a compressed file
_ATTACHED_BYTES = 1_200_000  # past this, not even that: the page stays under 3 MB
_FIRST_LINES = 200  # of each kind of violation, where not all are listed


def render(name: str, case: Case, solution: Solution, log: list[Entry], with_prices: bool) -> str:
    evaluation = evaluate(case, solution)
    prices, notes = _prices(case, solution) if with_prices and evaluation.feasible else (None, ())
    violations, counts, attachment = _listed(_violation_lines(evaluation.violations))
    periods = period_table(case, prices) if prices else {}
    return filled(
        "solution.html",
        figures(case, solution, evaluation, prices, log),
        name=name,
        title=system_and_date(case),
        penalties=costly_penalties(case, evaluation, NOTICEABLE),
        mean=prices and prices.mean_in_words(),
        periods=[dict(zip(periods, row)) for row in zip(*periods.values())],
        case=case,
        evaluation=evaluation,
        parts=z_parts(evaluation),
        switched=solution.switched(case),
        spend=spend(evaluation),
        proof=_proof(case, solution, evaluation, log),
        notes=notes,
        dearest=_dearest_bus(case, prices) if prices else None,
        limits=dearest_limits(case, prices, _ROWS) if prices else [],
        branches=_loaded_branches(case, evaluation),
        outages=_worst_contingencies(case, evaluation),
        violations=violations,
        counts=counts,
        attachment=attachment,
    )


def _prices(case: Case, solution: Solution) -> tuple[MarketPrices | None, tuple[str, ...]]:
    try:
        prices = MarketPrices.of(case, run_pricing(case, solution, None, Observer()))
    except Stopped as stop:
        if str(stop) == "interrupted":
            raise
        return None, (f"there are no prices: {stop}",)
    return prices, prices.notes


def _proof(case: Case, solution: Solution, evaluation: Evaluation, log: list[Entry]) -> dict[str, float | None]:
    if (bound := proven_bound(case, solution, evaluation, log)) is None:
        return {}
    return {"bound": bound, "gap": relative_gap(bound, evaluation.z), "cost_gap": cost_gap(bound, evaluation)}


def _dearest_bus(case: Case, prices: MarketPrices) -> dict[str, object]:
    """With the parts of its price, and the limits that add most to it."""
    t, bus = map(int, np.unravel_index(prices.real.argmax(), prices.real.shape))
    at, _, branch, contingency, part = period_rows(case, prices, t)
    names, lost, chosen = branch_names(case), lost_components(case), np.flatnonzero((at == bus) & (branch >= 0))

    def when(k: int) -> str:
        return "" if k < INTACT else " after any outage" if k == INTACT else f" if {names[lost[k]]} is lost"

    return {
        "name": shown(case.buses.uid, case.buses.name)[bus], "period": t, "price": prices.real[t, bus],
        "parts": [values[t, bus] for values in prices.parts], "at_penalty": prices.penalties[t],
        "causes": [(names[branch[k]] + when(contingency[k]), part[k]) for k in chosen[largest(abs(part[chosen]), 3)]],
    }  # fmt: skip


def _listed(violations: dict[str, list[str]]) -> tuple[dict[str, list[str]], dict[str, int], str | None]:
    """The lines to show, how many there are, and all of them as an attachment if they are not all shown."""
    counts = {key: len(lines) for key, lines in violations.items()}
    whole = "".join(f"{key} {line}\n" for key, lines in violations.items() for line in lines).encode(errors="replace")
    if len(whole) <= _LISTED_BYTES:
        return violations, counts, None
    packed = base64.b64encode(gzip.compress(whole)).decode()
    shown = {key: lines[:_FIRST_LINES] for key, lines in violations.items()}
    return shown, counts, packed if len(packed) <= _ATTACHED_BYTES else None


def _loaded_branches(case: Case, evaluation: Evaluation) -> list[tuple]:
    branches, names = case.branches, branch_names(case)
    loading = evaluation.operation.flows.apparent / np.maximum(branches.rating, 1e-9)
    paid = case.overload_price * case.hours @ evaluation.operation.overload
    return [
        (names[j], loading[:, j].argmax(), case.base_mva * branches.rating[j], loading[:, j].max(), paid[j])
        for j in largest(loading.max(axis=0), _ROWS)
    ]


def _worst_contingencies(case: Case, evaluation: Evaluation) -> list[tuple]:
    """Each with its most loaded branch, as far as any comes within 90% of its emergency rating."""
    pairs, rows, names = evaluation.screening.pairs, [], branch_names(case)
    penalty = case.overload_price * case.hours @ evaluation.screening.excess
    loading = 1 + pairs.excess / np.maximum(case.branches.emergency_rating[pairs.branch], 1e-9)
    highest = np.zeros(len(penalty))
    np.maximum.at(highest, pairs.contingency, loading)
    for k in np.lexsort((-highest, -penalty))[:_ROWS]:
        if highest[k] > 0:
            at = np.where(pairs.contingency == k, loading, 0).argmax()
            rows.append(
                (
                    f"{case.contingencies.uid[k]}: {names[lost_components(case)[k]]}",
                    names[pairs.branch[at]],
                    pairs.period[at],
                    loading[at],
                    penalty[k],
                )
            )
    return rows


def _violation_lines(violations: list[Violation]) -> dict[str, list[str]]:
    """By key, one line for each uid."""
    grouped: dict[tuple[str, str], list[Violation]] = defaultdict(list)
    for violation in violations:
        grouped[violation.key, violation.uid].append(violation)
    lines = defaultdict(list)
    for (key, uid), group in grouped.items():
        lines[key].append(
            f"{uid}: by up to {max(v.excess for v in group):.3g} in period {_runs({v.period for v in group})}"
        )
    return lines


def _runs(periods: set[int]) -> str:
    firsts, lasts = (sorted(t for t in periods if t + step not in periods) for step in (-1, 1))
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in zip(firsts, lasts))
