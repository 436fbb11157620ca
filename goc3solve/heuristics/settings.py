"""What is tuned in the heuristics."""

from dataclasses import dataclass


@dataclass(frozen=True)
class HeuristicSettings:
    # The relaxation. Errors of its prices, and penalties that it does not see, are shares of the producers' costs.
    loss_error: float = 0.1  # enough to estimate losses
    flow_error: float = 0.02  # enough to estimate flows
    first_error: float = 2e-3  # as fine as a first estimate of a grid deserves
    status_error: float = 3e-4  # enough to choose statuses
    rebuilds: int = 8  # of the coupling constraints, with the limits that their optimum breaks
    unseen_at_first: float = 0.01  # before any AC solve, DC flows are too rough to chase less
    false_share: float = 0.5  # unseen penalties past this share of a gain, or of the costs, make it false
    # Diving
    round_up: float = 0.3  # a status above this rounds up, since missing capacity costs far more than idle capacity
    fixed_share: float = 0.2  # of the fractional devices, fixed in each pass; the others make up for them
    rounds_per_pass: int = 2  # of column generation
    backtracks: int = 4
    slight_regret: float = 2e-3  # of the producers' costs: a smaller one is the ordinary price of integrality
    # The trust region, in devices
    narrowings: int = 2  # of one step
    short_gain: float = 0.25  # of the predicted one: the region shrinks
    met_gain: float = 0.6  # it grows
    resizing: float = 3.0
    # Large neighbourhood search
    first_cells: float = 400.0  # free statuses in a MILP
    least_cells: float = 10.0
    helpers: int = 6  # devices times periods whose dispatch is exact, for each free status
    most_helpers: int = 2500  # beyond which a status gets only two
    rings: tuple[float, ...] = 0.02, 0.15  # the nearest shares of the other devices, which offer apart
    crossover: bool = True
    noise: float = 0.7  # on the logarithmic scale by which statuses and devices are ranked
    # AC trials
    accuracy: float = 0.01  # of the predicted gain: later re-solves make up for the rest
    sample: int = 3  # one window in so many goes first
    hopeless: float = 2.0  # predicted gains: a sample that falls short by more will not be made up for
    salvage: bool = True
