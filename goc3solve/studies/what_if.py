"""The effect of an edit. Both cases get the same search, since whatever either finds is offered to the other."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import orjson

from goc3solve.algorithms.guided import exchange
from goc3solve.data.case import Case
from goc3solve.data.errors import InputError
from goc3solve.data.files import make_folder, require_writable, write_outputs
from goc3solve.data.solution import Solution
from goc3solve.data.solution_file import labelled, read_solution, write_solution
from goc3solve.driver.nodal_prices import run_pricing
from goc3solve.driver.prove import run_bound
from goc3solve.driver.solve import Algorithm, run_algorithm
from goc3solve.driver.start import sound_start
from goc3solve.report.comparison import Side
from goc3solve.report.effect import effect_facts
from goc3solve.report.market_prices import MarketPrices
from goc3solve.runtime.deadline import Deadline, Stopped, exit_margin
from goc3solve.runtime.log import Observer
from goc3solve.runtime.options import Options
from goc3solve.scoring.evaluate import Evaluation, evaluate

PLANS, PAGE, FACTS = ("plan.json", "edited-plan.json"), "what-if.html", "what-if.json"
_SEARCH, _EXCHANGE = 0.26, 0.07  # of the time or of the work: for each first search, and for each exchange
_EXCHANGES = 4  # within a work limit
_CLOSING = 0.17  # of the time, for the prices, the proofs and the page
_DRAWING = 3.0  # seconds
_SETTLED = 1e-5  # of the stake: a smaller gain calls for no further exchange
_PROVEN = 1e-4  # the gap at which a proof ends, of the spend


@dataclass(frozen=True)
class WhatIf:
    """Each pair is for the case and for the edited one."""

    spend: list[float]
    z: list[float]
    effect: float  # the second spend less the first
    effect_range: list[float] | None  # proven; None if there was no time for both bounds
    settled: bool  # whether neither case still gained from the other's plan
    verdict: str
    solutions: list[Solution]


@dataclass
class _Party:
    case: Case
    path: Path | None
    best: tuple[Solution, Evaluation] | None = None

    def offer(self, solution: Solution) -> float:
        """Keeps a feasible solution of its case that is better, and returns the gain as a share of the stake."""
        score = evaluate(self.case, solution, allow_switching=False)
        if not score.feasible or (self.best and score.z <= self.best[1].z):
            return 0.0
        before, self.best = self.best, (labelled(self.case, solution), score)
        if self.path:
            write_solution(self.case, solution, self.path)
        return (score.z - before[1].z) / score.stake if before else 1.0

    @property
    def solution(self) -> Solution:
        assert self.best is not None
        return self.best[0]


def require_comparable(first: Case, second: Case) -> None:
    if first.hours.tolist() != second.hours.tolist():
        raise InputError("the two cases have different periods, so they cannot be compared")
    if not set(first.buses.uid) & set(second.buses.uid):
        raise InputError("the two cases have no bus in common, so neither is an edit of the other")


def prepare_study(folder: Path, *inputs: Path | None) -> None:
    make_folder(folder)
    for name in (*PLANS, PAGE, FACTS):
        require_writable(folder / name, *inputs)


def run_what_if(
    cases: tuple[Case, Case], names: tuple[str, str], folder: Path | None, options: Options, began: float,
    say: Callable[[str], None],
) -> WhatIf:  # fmt: skip
    study = _Study([_Party(case, folder and folder / name) for case, name in zip(cases, PLANS)], options, began, say)
    study.search()
    settled = study.exchange()
    prices = study.prices() if folder else []
    sides = study.proven()
    facts = effect_facts(*sides, settled)
    if folder:
        from goc3solve.report.what_if_page import render_what_if  # matplotlib loads only for a page

        page = render_what_if(names, sides, prices, facts).encode(errors="replace")
        write_outputs([(folder / PAGE, page), (folder / FACTS, orjson.dumps(facts, option=orjson.OPT_INDENT_2))])
    return WhatIf(**facts, solutions=[side.solution for side in sides])


class _Study:
    def __init__(self, parties: list[_Party], options: Options, began: float, say: Callable[[str], None]) -> None:
        self.parties, self.options, self.say = parties, options, say
        end = began + options.timeout - exit_margin(options.timeout) - min(_DRAWING, 0.2 * options.timeout)
        self.deadline = Deadline(began, end)
        for party in (party for party in parties if party.path and party.path.is_file()):
            with contextlib.suppress(InputError):  # a plan of an earlier study is never replaced by a worse one
                party.offer(read_solution(party.case, party.path or ""))

    def search(self) -> None:
        """Each from nothing. From the other's plan it would seldom leave that plan's choice of large units."""
        for name, party in zip(("case", "edited case"), self.parties):
            self._solve(f"solving the {name}", party, None, _SEARCH)

    def exchange(self) -> bool:
        """Each starts from the other's best plan. Returns whether that ended because neither gained."""
        idle, turn = 0, 0
        while idle < 2 and self._has_room(turn):
            own, other = self.parties[turn % 2], self.parties[1 - turn % 2]
            name = f"starting the {'edited ' * (turn % 2)}case from the other's plan"
            crossed = partial(exchange, own.solution.on)
            gain = self._solve(name, own, sound_start(own.case, other.solution), _EXCHANGE, crossed)
            idle, turn = idle + 1 if gain < _SETTLED else 0, turn + 1
        for own, other in (self.parties, self.parties[::-1]):
            own.offer(sound_start(own.case, other.solution))
        return idle == 2

    def prices(self) -> list[MarketPrices | None]:
        self.say("pricing")
        return [self._prices(party, self.deadline.left / (3 - k)) for k, party in enumerate(self.parties)]

    def proven(self) -> tuple[Side, Side]:
        self.say("proving the range")
        first, second = (self._side(party, self.deadline.left / (2 - k)) for k, party in enumerate(self.parties))
        return first, second

    def _has_room(self, turn: int) -> bool:
        fits = self.deadline.left > (_CLOSING + _EXCHANGE / 2) * self.options.timeout
        return fits and (turn < _EXCHANGES or not self.options.work_limit)

    def _within(self, seconds: float, share: float) -> Options:
        limit = self.options.work_limit
        return replace(self.options, timeout=max(seconds, 1e-3), work_limit=limit and share * limit)

    def _solve(
        self, name: str, party: _Party, start: Solution | None, share: float, algorithm: Algorithm | None = None
    ) -> float:
        self.say(name)
        options = self._within(min(share * self.options.timeout, self.deadline.left), share)
        result = run_algorithm(party.case, options, start, time.monotonic(), Observer(), algorithm)
        gain = party.offer(result.solution) if result.solution else 0.0
        if result.reason == "interrupted" or party.best is None or ("optimised" in result.notes and not algorithm):
            raise Stopped(result.reason)
        return gain

    def _prices(self, party: _Party, seconds: float) -> MarketPrices | None:
        with _unless_late():
            priced = run_pricing(party.case, party.solution, self.options.workers, Observer(), timeout=seconds)
            return MarketPrices.of(party.case, priced)
        return None

    def _side(self, party: _Party, seconds: float) -> Side:
        assert party.best is not None
        options, bound = replace(self._within(seconds, _CLOSING / 2), cost_gap=_PROVEN), None
        with _unless_late():
            bound = run_bound(party.case, options, "coupled", party.solution, time.monotonic(), Observer()).bound
        return Side(party.case, *party.best, bound)


@contextlib.contextmanager
def _unless_late() -> Iterator[None]:
    try:
        yield
    except Stopped as stop:
        if str(stop) == "interrupted":
            raise
