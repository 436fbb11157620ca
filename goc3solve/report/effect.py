"""What an edit changes in the spend, and how much of that is proven."""

from typing import Any

from goc3solve.report.comparison import Side
from goc3solve.scoring.evaluate import spend

_CENT = 0.005
_UNSETTLED = "The time ended before both cases had stopped gaining from each other's plans."


def effect_facts(first: Side, second: Side, settled: bool) -> dict[str, Any]:
    """Either case's optimum may be cheaper than its plan by its proven gap, and no more."""
    sides = first, second
    spends, effect_range = [spend(side.evaluation) for side in sides], None
    effect = spends[1] - spends[0]
    if first.bound is not None and second.bound is not None:
        effect_range = [effect - (second.bound - second.evaluation.z), effect + (first.bound - first.evaluation.z)]
    value = second.evaluation.summary["z_value"] - first.evaluation.summary["z_value"]
    sentences = _found(effect), _proven(effect_range), _value(value), "" if settled else _UNSETTLED
    return {
        "spend": spends, "z": [side.evaluation.z for side in sides], "effect": effect, "effect_range": effect_range,
        "settled": settled, "verdict": " ".join(filter(None, sentences)),
    }  # fmt: skip


def _found(effect: float) -> str:
    if abs(effect) < _CENT:
        return "The edit changes nothing in the best plans' spend."
    return f"The edit {'costs' if effect > 0 else 'saves'} ${abs(effect):,.2f} in the best plans found."


def _proven(effect_range: list[float] | None) -> str:
    if effect_range is None:
        return "There was no time to prove a range, so not even its sign is proven."
    least, most = effect_range
    between = f"The effect is proven to lie between ${least:z,.2f} and ${most:z,.2f}.".replace("$-", "-$")
    includes = least <= _CENT and most >= -_CENT
    return f"{between} That range includes zero, so its sign is not proven." if includes else between


def _value(change: float) -> str:
    way = "rises" if change > 0 else "falls"
    return f"The consumers' value also {way} by ${abs(change):,.2f}." if abs(change) >= 1 else ""
