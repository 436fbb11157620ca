"""Each bus's congestion price, split by the limit and the outage that cause it."""

import numpy as np

from goc3solve.arrays import Array
from goc3solve.data.case import Case
from goc3solve.data.outage_pairs import INTACT, lost_components
from goc3solve.dispatch.price_parts import causes
from goc3solve.report.market_prices import MarketPrices
from goc3solve.security.flow_limits import BASE

_SLIGHT, _NOTHING = 5e-3, 1e-7  # $/MWh: a part that joins the others, and a rest that is left out
_MOST_ROWS, _LEAST_PER_BUS = 1_000_000, 3
_OTHERS = BASE - 1
_KINDS = {BASE: "rating", INTACT: "emergency rating after any outage", _OTHERS: "others"}


def congestion_table(case: Case, prices: MarketPrices) -> dict[str, Array]:
    """A bus's rows of one period, the largest first, add up to its `lmp_congestion`."""
    columns = [np.concatenate(part) for part in zip(*(period_rows(case, prices, t) for t in range(case.periods)))]
    bus, period, branch, contingency, part = (each[np.lexsort((-abs(columns[4]), *columns[1::-1]))] for each in columns)
    branches, uids, outage = case.branches, case.buses.uid, np.maximum(contingency, -1)
    lost = np.append(branches.uid, case.dc_lines.uid)[lost_components(case)]
    of_branch = {"branch": branches.uid, "from_bus": uids[branches.fr], "to_bus": uids[branches.to]}
    kinds = np.array([*(_KINDS[kind] for kind in (_OTHERS, BASE, INTACT)), "emergency rating"], object)
    return {
        "uid": uids[bus], "period": period, "hours": case.hours[period], "name": case.buses.name[bus],
        "limit": kinds[np.minimum(contingency, 0) - _OTHERS],
        **{name: np.append(values, "")[branch] for name, values in of_branch.items()},
        "contingency": np.append(case.contingencies.uid, "")[outage], "component": np.append(lost, "")[outage],
        "lmp_congestion": part,
    }  # fmt: skip


def period_rows(case: Case, prices: MarketPrices, t: int) -> list[Array]:
    """The bus, the period, the branch or -1, the contingency, and the part."""
    mwh, most = case.base_mva * case.hours[t], max(_MOST_ROWS // (case.periods * len(case.buses)), _LEAST_PER_BUS)
    found = causes(case, prices.optimum, t, _SLIGHT * mwh / 10)
    parts = found.congestion / mwh
    parts *= (abs(parts) >= _SLIGHT) & (np.argsort(np.argsort(-abs(parts), axis=0), axis=0) < most)
    parts = np.vstack([parts, prices.parts.congestion[t] - parts.sum(axis=0)])
    limit, bus = np.nonzero(abs(parts) > _NOTHING)
    branch, contingency = np.append(found.branch, -1), np.append(found.contingency, _OTHERS)
    return [bus, np.full(len(bus), t), branch[limit], contingency[limit], parts[limit, bus]]
