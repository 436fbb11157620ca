"""The three ways in which models hold the devices, each as a list of constraint families."""

from goc3solve.arrays import Bools
from goc3solve.formulation.builder import Builder, Values
from goc3solve.formulation.dispatch import Output, add_dispatch, add_energy_costs
from goc3solve.formulation.energy import EnergyLimits, add_energy_limits
from goc3solve.formulation.ordering import order_of
from goc3solve.formulation.ramps import add_fixed_ramps
from goc3solve.formulation.schedule import add_schedule, add_scheduled_ramps
from goc3solve.formulation.status import Statuses, add_fixed_status, add_relaxed_status
from goc3solve.formulation.timing import Commitment
from goc3solve.formulation.zones import add_zones, needed_reserves


def add_committed_devices(
    model: Builder,
    commitment: Commitment,
    start: Output | None,
    ramps: Bools,
    energy: EnergyLimits,
    zones: Bools | None = None,
) -> Output:
    """Statuses are given. `ramps` marks the ramp limits to include, and `zones` the reserve zones if not all."""
    status = add_fixed_status(model, commitment)
    output = add_dispatch(model, status, start, True if zones is None else needed_reserves(model, zones))
    add_energy_costs(model, status, output.power)
    add_zones(model, status, output, start.power if start else None, order_of(model), zones)
    add_fixed_ramps(model, commitment, output.power, ramps)
    add_energy_limits(model, energy, output)
    return output


def add_relaxed_devices(
    model: Builder, price_transitions: bool, price_operation: bool = True
) -> tuple[Statuses, Output]:
    """Statuses are fractional, and nothing links the periods."""
    status = add_relaxed_status(model, price_transitions, price_operation)
    output = add_dispatch(model, status)
    if price_operation:
        add_energy_costs(model, status, output.power)
    add_zones(model, status, output, None, order_of(model))
    return status, output


def add_scheduled_devices(
    model: Builder, must: Bools, may: Bools, offered: Values = True, energy_limits: bool = True
) -> tuple[Statuses, Output]:
    """Statuses are whole numbers over the horizon. Zones are left to the caller."""
    schedule = add_schedule(model, must, may)
    output = add_dispatch(model, schedule.status, offered=offered)
    add_energy_costs(model, schedule.status, output.power, scale_with_status=must != may)
    add_scheduled_ramps(model, schedule, output.power)
    if energy_limits:
        add_energy_limits(model, EnergyLimits.of(model.case), output)
    return schedule.status, output
