"""What is tuned in the decomposition. Errors and tolerances are shares of the producers' costs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DecompositionSettings:
    # The proximal term of the restricted master
    first_step: float = 3.0  # a shortfall of all that the devices could supply moves a price by so many typical prices
    voltage_step: float = 100.0  # times that: a voltage rests on a few units, which a slight shortfall must start
    faster: float = 1.5  # times a row's step, while its price keeps its direction
    slower: float = 0.6  # and when it turns
    step_range: tuple[float, float] = 0.1, 1e4  # in first steps: enough to climb to a penalty in a few rounds
    master_effort: int = 500  # numbers read per device and period, which takes about as long as the subproblems
    least_cells: int = 20_000  # a smaller case gets the effort of this size, which is still quick
    master_tolerance: float = 0.02  # of what the last columns gained: the next would undo a finer solve
    token_price: float = 1e-7  # of a typical price: free reserves are supplied even where they are plentiful
    # Column generation
    column_life: int = 8  # rounds for which an unused column is kept
    turns: int = 4  # partial pricing: a device with no new columns is priced once in so many rounds
    least_improvement: float = 1e-7  # of all new columns together
    rounds: int = 80  # after which more seldom help
    # The network's rows
    network_error: float = 1e-3  # overloads that cost less are below the linear network's own error
    dispatches: int = 3  # of the master's own, and as many AC trials, whose flows choose the limits
