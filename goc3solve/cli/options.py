"""Options that several commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from goc3solve.runtime.options import ALGORITHMS, RAMP_INTERVALS
from goc3solve.solvers.choices import CHOICES

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
FILE = click.Path(path_type=Path)


class Number(click.FloatRange):
    """A float range that also refuses nan and inf."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


POSITIVE = Number(min=0, min_open=True)
timeout_option = click.option(
    "--timeout",
    type=POSITIVE,
    metavar="SECONDS",
    help="Wall-clock limit from start to exit. Default: 600, 7200 or 14400 by division.",
)
workers_option = click.option(
    "--workers", type=click.IntRange(min=1), metavar="N", help="Worker processes. Default: one per usable core."
)
quiet_option = click.option("--quiet", is_flag=True, help="Show no progress.")
cost_gap_option = click.option(
    "--cost-gap", type=Number(min=0), metavar="G", help="Stop once the proven gap is at most G of the spend."
)
seed_option = click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    default=0,
    metavar="N",
    help="Of the search's random choices. Default: 0.",
)
work_limit_option = click.option(
    "--work-limit",
    type=POSITIVE,
    metavar="W",
    help="Stop at this reading of the work clock, with the same answer every time. One unit is about a second.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def combined(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


solver_options = combined(
    *(
        click.option(
            f"--{kind}-solver",
            type=click.Choice(CHOICES[kind]),
            default=CHOICES[kind][0],
            show_default=True,
            help=f"Back end for {problems}.",
        )
        for kind, problems in (("nlp", "AC problems"), ("mip", "LPs and MILPs"), ("conic", "cone programs"))
    )
)
solve_options = combined(
    click.option(
        "--division",
        type=click.IntRange(1, 3),
        metavar="1|2|3",
        help="Sets the default timeout. Default: from the case's intervals.",
    ),
    timeout_option,
    work_limit_option,
    seed_option,
    workers_option,
    click.option("--allow-switching", is_flag=True, help="Let anytime open and close branches."),
    click.option("--algorithm", type=click.Choice(ALGORITHMS), default=ALGORITHMS[0], show_default=True),
    click.option(
        "--gap",
        type=Number(min=0),
        metavar="G",
        help="Also prove a bound, and stop once the gap is at most G (0.001 is 0.1%).",
    ),
    cost_gap_option,
    click.option("--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler."),
    solver_options,
    quiet_option,
    click.option("--ramp-intervals", type=click.Choice(RAMP_INTERVALS), help="tailored: how to choose them."),
    click.option("--no-energy-restriction", is_flag=True, help="tailored: ignore energy limits in the final solves."),
    click.option("--no-contingency-resolve", is_flag=True, help="tailored: stop after the final solves."),
)

folder_options = combined(
    click.option(
        "--carbon-price", type=Number(min=0), default=0.0, metavar="P", help="In $ a tonne of CO2, for a folder."
    ),
    click.option(
        "--imbalance-price", type=POSITIVE, metavar="P", help="In $/MWh. Default: well above the dearest offer."
    ),
    click.option(
        "--overload-price", type=POSITIVE, metavar="P", help="In $/MWh, before and after outages. Default: the same."
    ),
)
