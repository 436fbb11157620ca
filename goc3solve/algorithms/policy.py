"""What is tuned in the policy: which step runs when, and for how long. Shares are of the time left."""

from dataclasses import dataclass, field

from goc3solve.decomposition.settings import DecompositionSettings
from goc3solve.heuristics.settings import HeuristicSettings


@dataclass(frozen=True)
class Policy:
    seed: int = 0  # of the neighbourhoods that are drawn

    # The opening
    first_commitment: float = 0.3  # a share that only the largest grids need
    first_dispatch: float = 0.8  # the rest assembles and scores what was solved
    sampled_periods: int = 2  # whose AC solves say more of the network than DC estimates do; 0 for none
    sampling: float = 9.0  # times what the first prices took: the budget of such solves, if all periods had one
    # What a move's first try is taken to gain in the time of an AC pass, as a share of the spend
    diving_gain: float = 2e-3
    search_gain: float = 2e-4
    dispatch_gain: float = 3e-4
    mended_penalties: float = 0.03  # of the network's penalties, which a re-solve gains too
    # Sharing the workers
    disappointment: float = 10.0  # a fruitless try divides a move's expected rate by this
    least_weight: float = 0.05  # of the best move's, so that what has begun ends before it is out of date
    waking: float = 30.0  # least gains: once other moves have gained so much, a resting one may have new work
    workers_per_copy: int = 12  # of a dive or a search
    search_patience: int = 6  # fruitless searches in a row before that move rests
    pass_margin: float = 1.5  # an AC pass may take so much longer than the last one did
    hung: float = 30.0  # passes, and seconds at the least, after which a move is given up
    # Recommitting
    round_seconds: float = 20.0  # of a dive or a search, unless an AC pass takes longer
    pricing: float = 0.5  # of a dive's time, which can use any amount, and gets the rest
    quick_dive: float = 0.35  # of the longest time that pricing has taken: a grid's error would undo a finer one
    least_dive_seconds: float = 1.6
    poor_dive: float = 0.02  # of the producers' costs, above the relaxation's: an AC pass would be wasted on it
    more_care: float = 3.0  # times the seconds, for the next dive
    most_care: float = 9.0
    drift: float = 1e-3  # of the spend: a plan that has gained no more by its dispatch alone keeps its prices
    milp_seconds: float = 3.0  # many small neighbourhoods gain fastest
    milp_growth: float = 1.6  # after a fruitless search
    trials_kept: tuple[int, int] = 4, 16  # for Benders cuts: on a large case and on a small one
    # Switching
    congested: float = 0.01  # network penalties, as a share of z, at which it comes first
    settling: float = 0.6  # otherwise it waits so long at most for the commitment to settle
    switching: float = 0.6  # a round at most
    switching_passes: float = 8.0
    scouting: float = 0.35  # of a round
    # The paper's steps
    pipeline: float = 1 / 8  # of the time limit; with tasks that overrun and the scoring, it stays within a sixth
    pipeline_passes: float = 3.0  # that an alternation and the final solves take at the least
    pipeline_weight: float = 10.0  # against the best move's 1: the clock cuts it short, whatever it has done
    first_block: float = 0.45  # so that final solves can follow
    second_block: float = 0.5
    preparation: float = 0.3  # for ramp intervals and for screening
    # Proofs
    period_bounds: float = 0.3
    guide: float = 0.3  # `bound` first seeks a commitment that gives good prices
    polish: float = 0.1  # or improves the given one
    before_proof: float = 0.4  # a proof is worthless without a good solution


@dataclass(frozen=True)
class Settings:
    """Those of the interior-point method travel to the workers with the back ends."""

    policy: Policy = field(default_factory=Policy)
    heuristics: HeuristicSettings = field(default_factory=HeuristicSettings)
    decomposition: DecompositionSettings = field(default_factory=DecompositionSettings)
    # Network cuts are nearly parallel, so that bolder steps make their prices swing.
    proof: DecompositionSettings = field(
        default_factory=lambda: DecompositionSettings(faster=1.3, slower=0.4, step_range=(0.03, 100.0))
    )
