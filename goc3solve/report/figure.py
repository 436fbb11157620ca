"""What the report's figures share."""

import numpy as np
from matplotlib.figure import Figure

from goc3solve.arrays import Floats
from goc3solve.data.case import Case

_LONGEST_LABEL = 48


def new_figure(height: float = 3.0) -> Figure:
    return Figure(figsize=(10, height), layout="constrained")


def edges(case: Case) -> Floats:
    return np.append(0.0, case.ends)


def label(text: str) -> str:
    """A user's text, which must not be read as a formula, nor hidden from a legend by a leading underscore."""
    short = " ".join(text.split())[:_LONGEST_LABEL].replace("$", r"\$")
    return f" {short}" if short.startswith("_") else short
