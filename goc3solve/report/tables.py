"""A solution and its prices as tables in MW, MVAr and dollars, with one row for each component and period."""

import json
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from goc3solve.arrays import Array, Bools, Floats, largest, rank_within, sum_by
from goc3solve.data.case import Case
from goc3solve.data.outage_pairs import lost_components
from goc3solve.data.solution import Solution
from goc3solve.report.congestion import congestion_table
from goc3solve.report.fuels import curtailed
from goc3solve.report.market_prices import MarketPrices
from goc3solve.report.price_setters import marginal_units
from goc3solve.report.settlement import settle
from goc3solve.scoring.contingencies import screen
from goc3solve.scoring.devices import PRODUCT_NAMES
from goc3solve.scoring.evaluate import Evaluation, evaluate
from goc3solve.scoring.storage import stored_energy

Table = dict[str, Array]
NAMES = "buses", "devices", "branches", "zones", "contingencies", "congestion", "periods"


class Tables(dict[str, Table]):
    """By name, each table's columns. `notes` say where prices deserve less trust."""

    notes: tuple[str, ...] = ()
    mean_price = ""  # in words, with and without the periods in which a penalty sets prices


def make_tables(case: Case, solution: Solution, prices: MarketPrices) -> Tables:
    evaluation = evaluate(case, solution, screener=partial(screen, case, thin=False))
    makers = _buses, _devices, _branches, _zones, _contingencies
    tables = Tables({name: make(case, solution, evaluation, prices) for name, make in zip(NAMES, makers)})
    tables["congestion"] = congestion_table(case, prices)
    tables["periods"] = period_table(case, prices)
    tables.notes, tables.mean_price = prices.notes, prices.mean_in_words()
    return tables


def period_table(case: Case, prices: MarketPrices) -> Table:
    devices, energy = case.devices, prices.parts.energy[:, 0]
    unit, offer = marginal_units(case, prices.optimum, prices.real, energy)
    labels = {
        "marginal_unit": devices.uid,
        "name": devices.name,
        "fuel": devices.fuel,
        "bus": case.buses.uid[devices.bus],
    }
    load = case.base_mva * prices.optimum.evaluation.power @ devices.is_load
    return {
        "period": np.arange(case.periods), "hours": case.hours, "load_mw": load, "lmp_energy": energy,
        **{name: np.append(values, "")[unit] for name, values in labels.items()},
        "offer": offer, "penalty": prices.penalties,
    }  # fmt: skip


def _table(case: Case, uid: Array, **columns: Any) -> Table:
    """From columns that broadcast to (period, component). Each component's periods stand together."""
    given = {"uid": uid, "period": np.arange(case.periods)[:, None], "hours": case.hours[:, None]} | columns
    return {name: np.broadcast_to(values, (case.periods, len(uid))).T.flatten() for name, values in given.items()}


def _buses(case: Case, solution: Solution, evaluation: Evaluation, prices: MarketPrices) -> Table:
    devices, operation, base = case.devices, evaluation.operation, case.base_mva

    def total(values: Floats, counted: Bools) -> Floats:
        return base * sum_by(devices.bus, values * counted, len(case.buses))

    return _table(
        case, case.buses.uid, lmp=prices.real, lmp_energy=prices.parts.energy, lmp_loss=prices.parts.loss,
        lmp_congestion=prices.parts.congestion, lmp_reactive=prices.reactive, penalty_priced=1 * prices.at_penalty,
        vm_pu=solution.vm, va_degrees=np.degrees(solution.va),
        production_mw=total(evaluation.power, devices.is_producer),
        consumption_mw=total(evaluation.power, ~devices.is_producer),
        deficit_mw=base * operation.gap_p, deficit_mvar=base * operation.gap_q,
        name=case.buses.name, area=case.buses.area, latitude=case.buses.latitude, longitude=case.buses.longitude,
    )  # fmt: skip


def _devices(case: Case, solution: Solution, evaluation: Evaluation, prices: MarketPrices) -> Table:
    devices, base = case.devices, case.base_mva
    units = [f"{name}_{'mvar' if name[0] == 'q' else 'mw'}" for name in PRODUCT_NAMES]
    stored = np.full(solution.on.shape, np.nan)
    stored[:, devices.stores.device] = base * stored_energy(case, evaluation.power)
    return _table(
        case, devices.uid, bus=case.buses.uid[devices.bus],
        kind=np.where(devices.is_producer, "producer", "consumer").astype(object),
        status=1 * solution.on, p_mw=base * evaluation.power, q_mvar=base * solution.q,
        **dict(zip(units, base * solution.reserves.swapaxes(0, 1))),
        **settle(case, solution, evaluation.power, prices),
        name=devices.name, fuel=devices.fuel, area=case.buses.area[devices.bus],
        curtailed_mw=base * curtailed(case, evaluation.power), stored_mwh=stored,
    )  # fmt: skip


def _branches(case: Case, solution: Solution, evaluation: Evaluation, prices: MarketPrices) -> Table:
    """AC lines, transformers, and then DC lines."""
    branches, dc, operation, base = case.branches, case.dc_lines, evaluation.operation, case.base_mva
    flows, none = operation.flows, np.zeros(solution.dc_p.shape)
    counts = branches.line_count, len(branches) - branches.line_count, len(dc)
    rating = np.append(branches.rating, dc.p_ub)

    def both(ac: Array, direct: Array) -> Array:
        return np.concatenate([ac, direct], axis=-1)

    return _table(
        case, both(branches.uid, dc.uid), kind=np.repeat(np.array(["line", "transformer", "dc_line"], object), counts),
        from_bus=case.buses.uid[both(branches.fr, dc.fr)], to_bus=case.buses.uid[both(branches.to, dc.to)],
        status=both(solution.closed, none + 1).astype(int),
        p_from_mw=base * both(flows.p_fr, solution.dc_p), q_from_mvar=base * both(flows.q_fr, solution.dc_q_fr),
        p_to_mw=base * both(flows.p_to, -solution.dc_p), q_to_mvar=base * both(flows.q_to, solution.dc_q_to),
        rating_mva=base * rating, loading=both(flows.apparent, abs(solution.dc_p)) / np.maximum(rating, 1e-9),
        shadow_price=both(prices.branch, abs(prices.real[:, dc.to] - prices.real[:, dc.fr])),
        penalty=both(case.overload_price * case.hours[:, None] * operation.overload, none),
        from_name=case.buses.name[both(branches.fr, dc.fr)], to_name=case.buses.name[both(branches.to, dc.to)],
    )  # fmt: skip


def _zones(case: Case, _: Solution, evaluation: Evaluation, prices: MarketPrices) -> Table:
    """Active zones, and then reactive ones. The other kind's columns hold 0."""
    active, reactive, operation, columns = case.active_zones, case.reactive_zones, evaluation.operation, {}
    for name, price in prices.reserves.items():
        unit, padding = ("mvar", (len(active), 0)) if name[0] == "q" else ("mw", (0, len(reactive)))
        for column, values in (
            (f"{name}_price", price),
            (f"{name}_required_{unit}", case.base_mva * operation.requirement[name]),
            (f"{name}_shortfall_{unit}", case.base_mva * operation.shortfall[name]),
        ):
            columns[column] = np.pad(values, ((0, 0), padding))
    kind = np.repeat(np.array(["active", "reactive"], object), (len(active), len(reactive)))
    return _table(case, np.append(active.uid, reactive.uid), kind=kind, **columns)


def _contingencies(case: Case, _: Solution, evaluation: Evaluation, prices: MarketPrices) -> Table:
    outages, uid, screening = case.contingencies, case.branches.uid, evaluation.screening
    pairs, shape = screening.pairs, screening.excess.shape
    cell, worth = pairs.period * len(outages) + pairs.contingency, prices.of_pairs(pairs)
    loading = 1 + pairs.excess / np.maximum(case.branches.emergency_rating[pairs.branch], 1e-9)
    order = largest(loading, len(loading))
    fullest = order[rank_within(cell[order]) == 0]
    branch, highest, listed = np.full(shape, "", object), np.full(shape, np.nan), np.full(shape, "", object)
    branch.flat[cell[fullest]], highest.flat[cell[fullest]] = uid[pairs.branch[fullest]], loading[fullest]
    binding: dict[int, dict[str, float]] = defaultdict(dict)
    for k in np.flatnonzero(worth):
        binding[cell[k]][uid[pairs.branch[k]]] = float(f"{worth[k]:.6g}")
    for at, by_branch in binding.items():
        listed.flat[at] = json.dumps(by_branch, ensure_ascii=False)
    return _table(
        case, outages.uid, component=np.append(uid, case.dc_lines.uid)[lost_components(case)],
        fullest_branch=branch, loading=highest, overload_mva=case.base_mva * screening.excess,
        shadow_price=sum_by(cell, worth, screening.excess.size).reshape(shape), shadow_price_by_branch=listed,
    )  # fmt: skip
