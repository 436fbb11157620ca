"""What is tuned in the interior-point method. Costs count in typical prices. Importing this is cheap."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Manner:
    cold_mu: float
    boundary_share: float  # of the way to the nearest bound
    step_ratio: float  # the most that the primal and the dual step may differ
    least_centring: float
    lengthens: bool  # whether the few values that would block a step stop short on their own
    iterations: int


@dataclass(frozen=True)
class InteriorSettings:
    bold: Manner = Manner(0.03, 0.98, 2.0, 0.0, True, 150)
    cautious: Manner = Manner(10.0, 0.9, 1.0, 0.1, False, 300)  # from a cold start, after a bold run has stalled
    # Warm starts
    least_warm_mu: float = 1e-5
    mu_per_violation: float = 0.5  # of the rows, per bound
    mu_per_regret: float = 2.0  # what moving each column on its own would gain at the given duals, per bound
    jammed_step: float = 0.1
    jammed_steps: int = 3  # in a row, which move the start further inside; and a second time make it cold
    last_jam: int = 24  # iterations, after which it is no longer the start that jams
    # Steps
    end_game: float = 1e-5  # the relative gap below which no step is lengthened, but for the `opening` ones
    opening: int = 4
    closing: float = 1e3  # near the end, a step leaves so many relative gaps of the way to a bound
    nearest: float = 0.999
    centring_after_full_step: float = 0.2  # at most, though the worst of many bounds makes the predictor look poor
    short_step: float = 0.4  # a shorter one is worth another corrector
    damps_overshoot: bool = True
    # The line search, in halvings of a step
    halvings: int = 10
    plain_after: int = 2  # the step loses its corrections
    shift_after: int = 3  # the next steps of voltages, angles and taps are damped by a shift of the diagonal
    first_shift: float = 4e-4
    largest_shift: float = 1e-2
    shift_growth: float = 20.0
    shift_decay: float = 4.0
    shifted_centring: float = 0.3  # a damped step cannot follow a barrier that falls fast
    # Looks for limits that the model lacks, at gaps of so many tolerances
    first_look: float = 1e4
    look_step: float = 15.0
    last_look: float = 3.0
    # Endings
    feasible: float = 1e-6  # nearly: the largest residual
    restorable: float = 0.05  # the largest residual that a few Newton steps remove
    restoring_pause: int = 4  # iterations after those steps have failed, since they cost as much as several
    stationary: float = 1e-5  # the largest dual residual, and at least so many relative gaps:
    stationary_gaps: float = 1e3
    creeping_steps: int = 4  # over which a gain is judged, once the gap is nearly closed
    stuck_steps: int = 40  # that leave a quarter of their widest gap
