"""Builds the coupling constraints row by row, and writes those that need no network."""

from functools import cached_property

import numpy as np
from scipy import sparse

from goc3solve import work
from goc3solve.arrays import Array, Bools, Floats, Ints
from goc3solve.data.case import Case, Zones
from goc3solve.decomposition.assembly import Piece, assembled
from goc3solve.decomposition.coupling import Coupling, Family, row_key
from goc3solve.decomposition.unit.layout import OUTPUTS, POWER, REACTIVE, RESERVES
from goc3solve.formulation.builder import Values
from goc3solve.formulation.energy import EnergyLimits
from goc3solve.formulation.timing import status_bounds
from goc3solve.formulation.zones import ACTIVE_SUPPLY, REACTIVE_SUPPLY, load_shares, peak_shares, zone_peaks
from goc3solve.work import Step


class CouplingBuilder:
    """Indices of -1 are left out."""

    def __init__(self, case: Case, base: Coupling | None = None) -> None:
        """It adds to the rows and the auxiliaries of a `base`, which need not be built again."""
        self.case, self.cost = case, np.zeros(case.devices.p_ub.size * OUTPUTS)
        self._rows, self._entries = list[list[Array]](), list[Piece]()
        self._auxiliaries: list[list[Array]] = [[np.zeros(0)] * 3]
        self.row_count, self._column_count = (len(base.need), len(base.cost)) if base else (0, len(self.cost))
        if base:
            self._entries.append(Piece.of_matrix(base.matrix, np.arange(self._column_count, dtype=np.int32)))
            self._rows.append([base.need, base.lowest, base.highest, base.softness, base.key])
            self._auxiliaries.append([base.cost[base.outputs :], base.aux_lower, base.aux_upper])

    def column(self, period: Values, device: Values, output: Values) -> Ints:
        return (device * self.case.periods + period) * OUTPUTS + output

    @cached_property
    def injections(self) -> Ints:
        """The columns of real and reactive power, by (p or q, period, device)."""
        t, device = np.indices(self.case.devices.p_ub.shape)
        return np.array([self.column(t, device, output) for output in (POWER, REACTIVE)])

    def rows(
        self, family: Family, period: Values, name: Values, need: Values, highest: Values, lowest: Values = 0.0,
        where: Values = True, softness: Values = 0.0,
    ) -> Ints:  # fmt: skip
        key = row_key(family, period, name)
        index, parts = _numbered(
            self.row_count, where & (np.asarray(highest) > 0), need, lowest, highest, softness, key
        )
        self._rows.append(parts)
        self.row_count += len(parts[0])
        return index

    def auxiliaries(self, cost: Values, lower: Values, upper: Values, where: Values = True) -> Ints:
        index, parts = _numbered(self._column_count, where, cost, lower, upper)
        self._auxiliaries.append(parts)
        self._column_count += len(parts[0])
        return index

    def add(self, rows: Ints, columns: Ints, coefficient: Values = 1.0) -> None:
        present = (rows >= 0) & (columns >= 0) & (coefficient != 0)
        parts = np.broadcast_arrays(rows, columns, coefficient)
        self._entries.append(Piece.of_entries(*(part[present] for part in parts)))

    def add_block(self, first_row: int, columns: Ints, entries: sparse.csc_array) -> None:
        self._entries.append(Piece.of_matrix(entries, columns, first_row))

    def coupling(self) -> Coupling:
        matrix = assembled(self._entries, (self.row_count, self._column_count))
        work.count(Step.COUPLING, matrix.nnz + self._column_count)
        need, lowest, highest, softness, key = map(np.concatenate, zip(*self._rows))
        cost, lower, upper = map(np.concatenate, zip(*self._auxiliaries))
        return Coupling(matrix, need, lowest, highest, softness, key, np.append(self.cost, cost), lower, upper)


def network_free_coupling(case: Case) -> Coupling:
    """Every reserve zone and energy limit."""
    builder, need = CouplingBuilder(case), case.reactive_zones.requirement
    _add_active_zones(builder)
    _add_requirements(builder, Family.REACTIVE_ZONE, case.reactive_zones, REACTIVE_SUPPLY, need, need > 0)
    add_energy_limits(builder)
    return builder.coupling()


def _numbered(first: int, where: Values, *fields: Values) -> tuple[Ints, list[Array]]:
    where, *spread = np.broadcast_arrays(where, *fields)
    return np.where(where, first + np.cumsum(where).reshape(where.shape) - 1, -1), [field[where] for field in spread]


def _add_active_zones(builder: CouplingBuilder) -> None:
    case, devices, zones = builder.case, builder.case.devices, builder.case.active_zones
    load, peak_share, (zone, device) = load_shares(zones), peak_shares(zones), zones.members(devices.bus)
    need = np.concatenate([np.zeros((case.periods, 4, len(zones))), zones.requirement], axis=1)
    rows = _add_requirements(builder, Family.ACTIVE_ZONE, zones, ACTIVE_SUPPLY, need, need + load + peak_share > 0)
    t, consumer = np.arange(case.periods)[:, None], ~devices.is_producer[device]
    power = builder.column(t, device, POWER)
    builder.add(rows[:, :, zone[consumer]], power[:, None, consumer], -load[:, zone[consumer]])
    least, most = zone_peaks(case, devices.p_lb * status_bounds(case)[0]), zone_peaks(case, devices.p_ub)
    highest = case.hours[:, None] * (peak_share * zones.shortfall_price).sum(axis=0)
    peak = builder.auxiliaries(0.0, least, most, where=highest > 0)
    builder.add(rows, peak[:, None], -peak_share)
    mentions = zones.mentions(devices.bus)
    contends = ~consumer & (mentions * devices.p_ub[:, device] > least[:, zone])
    below = builder.rows(Family.PEAK, t, np.arange(len(zone)), 0.0, highest[:, zone], where=contends)
    builder.add(below, peak[:, zone])
    builder.add(below, power, -1.0 * mentions)


def _add_requirements(
    builder: CouplingBuilder,
    family: Family,
    zones: Zones,
    served: tuple[tuple[int, ...], ...],
    need: Floats,
    where: Bools,
) -> Ints:
    case, t = builder.case, np.arange(builder.case.periods)[:, None]
    name, price = np.arange(need[0].size).reshape(need.shape[1:]), case.hours[:, None, None] * zones.shortfall_price
    rows = builder.rows(family, t[:, None], name, need, price, where=where)
    zone, device = zones.members(case.devices.bus)
    reactive = (case.devices.q_ub - case.devices.q_lb).max(axis=0)
    caps = np.vstack([case.devices.reserve_cap, reactive, reactive])
    for requirement, products in enumerate(served):
        for product in products:
            able = caps[product, device] > 0
            builder.add(rows[:, requirement, zone[able]], builder.column(t, device[able], RESERVES + product))
    return rows


def add_energy_limits(builder: CouplingBuilder) -> None:
    limits = EnergyLimits.of(builder.case)
    own, shared = (
        builder.rows(family, 0, limits.key, -limits.limit, limits.price, where=where)
        for family, where in ((Family.ENERGY, ~limits.shared), (Family.STORAGE, limits.shared))
    )
    terms = limits.terms
    columns = builder.column(terms.period, terms.device, np.where(terms.product < 0, POWER, RESERVES + terms.product))
    builder.add(np.maximum(own, shared)[terms.row], columns, -terms.weight)
