"""What the report's figures share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from goc3solve.arrays import Floats
from goc3solve.data.case import Case

_LONGEST_LABEL = 48
_SPIKE = 20.0  # times the usual value: a linear scale would flatten the rest


def new_figure(height: float = 3.0) -> Figure:
    return Figure(figsize=(10, height), layout="constrained")


def edges(case: Case) -> Floats:
    return np.append(0.0, case.ends)


def tame_spikes(axes: Axes, values: Floats) -> None:
    usual = np.percentile(abs(values), 75) + 1
    if abs(values).max() > _SPIKE * usual:
        axes.set_yscale("symlog", linthresh=2 * usual, linscale=2)
        axes.set_ylim(1.3 * min(values.min(), 0) - usual / 5, 1.3 * max(values.max(), 0) + usual / 5)
        axes.yaxis.set_major_formatter("{x:,.0f}")


def label(text: str) -> str:
    """A user's text, which must not be read as a formula, nor hidden from a legend by a leading underscore."""
    short = " ".join(text.split())[:_LONGEST_LABEL].replace("$", r"\$")
    return f" {short}" if short.startswith("_") else short
