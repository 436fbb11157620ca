"""One self-contained HTML page about a solution."""

import base64
import gzip
from collections import defaultdict
from importlib import resources

import jinja2
import numpy as np

from goc3solve import __version__
from goc3solve.arrays import largest
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.report.plots import figures
from goc3solve.report.verdict import z_parts
from goc3solve.runtime.log import Entry
from goc3solve.scoring.evaluate import Evaluation, Violation, evaluate

_ROWS = 10
_LISTED_BYTES = 3_000_000  # past this, the full list of violations is attached as a compressed file


def render(name: str, case: Case, solution: Solution, log: list[Entry]) -> str:
    evaluation = evaluate(case, solution)
    template = jinja2.Environment(autoescape=True).from_string(
        resources.files(__package__).joinpath("page.html").read_text()
    )
    violations, attachment = _violation_lines(evaluation.violations), None
    whole = "".join(f"{key} {line}\n" for key, lines in violations.items() for line in lines).encode()
    if sum(len(line) for lines in violations.values() for line in lines) > _LISTED_BYTES:
        attachment = base64.b64encode(gzip.compress(whole)).decode()
    return template.render(
        name=name,
        version=__version__,
        case=case,
        evaluation=evaluation,
        parts=z_parts(evaluation),
        switched=solution.switched(case),
        figures=figures(case, solution, evaluation, log),
        branches=_loaded_branches(case, evaluation),
        outages=_worst_contingencies(case, evaluation),
        violations=violations,
        attachment=attachment,
    )


def _loaded_branches(case: Case, evaluation: Evaluation) -> list[tuple]:
    branches = case.branches
    loading = evaluation.operation.flows.apparent / np.maximum(branches.rating, 1e-9)
    paid = case.overload_price * case.hours @ evaluation.operation.overload
    return [
        (branches.uid[j], loading[:, j].argmax(), loading[:, j].max(), paid[j])
        for j in largest(loading.max(axis=0), _ROWS)
    ]


def _worst_contingencies(case: Case, evaluation: Evaluation) -> list[tuple]:
    """Each with its most loaded branch, as far as any comes within 90% of its emergency rating."""
    pairs, rows = evaluation.screening.pairs, []
    penalty = case.overload_price * case.hours @ evaluation.screening.excess
    loading = 1 + pairs.excess / np.maximum(case.branches.emergency_rating[pairs.branch], 1e-9)
    highest = np.zeros(len(penalty))
    np.maximum.at(highest, pairs.contingency, loading)
    for k in np.lexsort((-highest, -penalty))[:_ROWS]:
        if highest[k] > 0:
            at = np.where(pairs.contingency == k, loading, 0).argmax()
            rows.append(
                (
                    case.contingencies.uid[k],
                    case.branches.uid[pairs.branch[at]],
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
