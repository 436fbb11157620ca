"""An evaluation in a few lines, for the terminal and for the page."""

import fnmatch
import math

from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.runtime.log import Entry
from goc3solve.scoring.evaluate import Evaluation, Violation, spend

_COSTS = {
    "energy cost": ("sum_pr_t_z_p",),
    "commitment": ("sum_sd_t_z_on", "sum_sd_t_z_s[ud]*"),
    "reserves held": ("sum_sd_t_z_[rnq]*", "sum_sd_t_z_scr"),
    "switching": ("sum_acl_t_z_s?", "sum_xfr_t_z_s?"),
    "imbalance": ("sum_bus_t_z_p",),
    "reactive shortage": ("sum_bus_t_z_q",),
    "overloads": ("sum_acl_t_z_s", "sum_xfr_t_z_s"),
    "reserve shortfall": ("sum_?rz_t_z_*",),
    "energy limits": ("z_m??_energy",),
}


def z_parts(evaluation: Evaluation) -> dict[str, float]:
    """Signed dollars that sum to z."""
    summary = evaluation.summary
    costs = {
        name: 0 - sum(summary[key] for p in patterns for key in fnmatch.filter(summary, p))
        for name, patterns in _COSTS.items()
    }
    outages = {"worst contingency": summary["z_k_worst_case"], "average contingency": summary["z_k_average_case"]}
    return {"consumer value": summary["z_value"], **costs, **outages}


def verdict(evaluation: Evaluation) -> dict[str, str]:
    feasible = "yes" if evaluation.feasible else f"no, {len(evaluation.violations)} violation(s)"
    parts = {f"  {name}": f"{value:>z20,.2f}" for name, value in z_parts(evaluation).items()}
    return {"feasible": feasible, "z": f"{evaluation.z:.6f}", **parts, "spend": f"{spend(evaluation):z.2f}"}


def proven_bound(case: Case, solution: Solution, evaluation: Evaluation, log: list[Entry]) -> float | None:
    """A log's bound counts only if it covers this solution. One that lies below it is another case's."""
    bound = min((entry["bound"] for entry in log if isinstance(entry.get("bound"), int | float)), default=-math.inf)
    return bound if evaluation.feasible and not solution.switched(case) and bound >= evaluation.z else None


def worst_violations(evaluation: Evaluation) -> list[Violation]:
    """The largest violation of each kind."""
    return list({v.key: v for v in sorted(evaluation.violations, key=lambda v: v.excess)}.values())[::-1]
