"""Whether the answer depends on the unit or the zero of money."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import runs
from case_parts import save
from money_case import in_currency, with_rebate
from runs import Row

from goc3solve.data.files import read_json

_REBATED = "C3E4N00617D1_scenario_921"
_CASES, _FACTORS, _REBATES, _WORK = ("C3E4N00073D2_scenario_911", _REBATED), (1e-5, 1e5), (1, 200), 15


def _solved(case: Path, stem: Path) -> Row:
    run = partial(runs.solve, case, stem.with_suffix(".solution.json"), 600, "--work-limit", _WORK)
    return runs.remembered(stem.with_suffix(".result"), run)


def money(settings: Namespace) -> list[Row]:
    """How much higher z is than the plain case's, in that case's money and as a share of its spend."""
    lines, folder = [], settings.results / "money"
    for name, case in runs.case_files(settings.cases, list(_CASES)).items():
        plain = _solved(case, folder / name)
        spend, solution = plain["score"]["z_value"] - plain["z"], read_json(folder / f"{name}.solution.json")
        variants = {f"Money times {each:g}": (in_currency(read_json(case), each), each, 0.0) for each in _FACTORS}
        for times in _REBATES if name == _REBATED else ():
            rebated = with_rebate(read_json(case), solution, times * spend)
            variants[f"A rebate of {times} times the spend"] = rebated, 1.0, times * spend
        lines.append({"Case": name})
        for k, (words, (document, factor, rebate)) in enumerate(variants.items()):
            z = _solved(save(document, folder / f"{name}-{k}.json"), folder / f"{name}-{k}")["z"]
            lines[-1][words] = f"{(z / factor - rebate - plain['z']) / spend:+z.3%}"
    return lines
