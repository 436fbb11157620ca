"""Solve GO Competition Challenge 3 cases. The names in `__all__` are the whole public API."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "1.3.0"
__all__ = [
    "Bound", "Case", "Conversion", "Evaluation", "InputError", "Result", "Simulation", "Solution", "Tables", "WhatIf",
    "add_generator", "add_storage", "arrays_by_uid", "bound", "change_offers", "change_rating", "compare", "convert",
    "derate", "evaluate", "export", "read_case", "read_solution", "scale_load", "simulate", "solve", "take_out",
    "what_if", "write_case", "write_solution",
]  # fmt: skip

if TYPE_CHECKING:
    from goc3solve.api import (
        Bound,
        Case,
        Conversion,
        Evaluation,
        InputError,
        Result,
        Simulation,
        Solution,
        Tables,
        WhatIf,
        add_generator,
        add_storage,
        arrays_by_uid,
        bound,
        change_offers,
        change_rating,
        compare,
        convert,
        derate,
        evaluate,
        export,
        read_case,
        read_solution,
        scale_load,
        simulate,
        solve,
        take_out,
        what_if,
        write_case,
        write_solution,
    )


def __getattr__(name: str) -> Any:
    """Load on first use, so that the command line starts without numpy."""
    if name in __all__:
        return getattr(importlib.import_module("goc3solve.api"), name)
    raise AttributeError(f"module 'goc3solve' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
