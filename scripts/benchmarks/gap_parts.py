"""What a proven gap is made of, as shares of z."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import runs
from goc3solve.bounds.loops import loops_round
from runs import Row
from scores import entries

import goc3solve
from goc3solve.bounds.network_cuts import relax_window, shadow_prices
from goc3solve.data.case import Case
from goc3solve.data.outage_pairs import OutagePairs
from goc3solve.dispatch.ac_window import Effort, solve_window
from goc3solve.dispatch.windows import make_windows
from goc3solve.formulation.timing import Commitment
from goc3solve.runtime.task import Context
from goc3solve.scoring.plan import Plan
from goc3solve.security.pool import LimitPool
from goc3solve.solvers.choices import Backends

_CASES = "73D1_scenario_345", "73D2_scenario_911", "617D1_scenario_921"


def _held_penalty(case: Case, pairs: OutagePairs) -> float:
    """What the contingencies would cost if they had these pairs alone."""
    excess = np.zeros((case.periods, len(case.contingencies)))
    np.add.at(excess, (pairs.period, pairs.contingency), np.maximum(pairs.excess, 0))
    return float(case.overload_price * case.hours @ (excess.max(axis=1) + excess.mean(axis=1)))


def _measured(path: Path, solution_file: Path) -> Row:
    """Optima of the whole horizon under the solution's statuses, in ever looser models."""
    case = goc3solve.read_case(path)
    solution, context = goc3solve.read_solution(case, solution_file), Context(case, Backends(), np.inf)
    evaluation = goc3solve.evaluate(case, solution)
    plan, score = Plan(solution, evaluation, ({},) * case.periods), evaluation.summary
    (window,) = make_windows(case, solution, Commitment.of(case, solution.on), [case.horizon], plan)
    solved = solve_window(context, window, Effort(hold_steps=True))
    assert solved is not None
    limits = LimitPool(case)
    limits.learn_prices(case.horizon, solved.duals)
    window = replace(window, limits=limits.during(case.horizon))
    cones = relax_window(context, replace(window, duals=solved.duals), True)
    assert cones is not None
    loops = loops_round(case, np.max([shadow_prices(case, duals) for duals in cones.answer.duals], axis=0))
    tight = relax_window(context, replace(window, duals=cones.answer.duals), True, loops) or cones
    transitions = sum(score[f"sum_sd_t_z_{event}"] for event in ("su", "sd", "sus"))
    left_out = -score["z_k_worst_case"] - score["z_k_average_case"] - _held_penalty(case, tight.limited.pairs)
    return {"cones": cones.surplus - transitions, "loops": tight.surplus - transitions, "pairs": left_out}


def gap_parts(settings: Namespace) -> list[Row]:
    lines = []
    for entry in (entry for entry in entries(settings) if entry.name.endswith(_CASES)):
        z, solution = entry.solved("anytime")["z"], entry.stem("anytime").with_suffix(".json")
        bound = entry.bounded("coupled", "--solution", solution)["bound"]
        row = runs.remembered(entry.stem("parts"), partial(_measured, entry.case, solution))
        parts = {
            "Outage pairs left out": row["pairs"],
            "The relaxation": row["loops"] - row["pairs"] - z,
            "Statuses, and our solution": bound - row["loops"],
            "What the loops remove": row["cones"] - row["loops"],
        }
        lines.append({"Case": entry.name} | {name: f"{value / z:z.4%}" for name, value in parts.items()})
    return lines
