"""Progress on stderr: one live line on a terminal, and a line per stage anywhere else."""

import contextlib
import sys
import time
from collections.abc import Iterator

from goc3solve.cli import guard
from goc3solve.runtime.log import Entry, Observer


class _Quiet(Observer):
    def closing(self) -> None:
        guard.ignore_signals()  # a late alarm must not turn a finished run into a failure


class _Lines(_Quiet):
    def __init__(self, end: float) -> None:
        self.end, self.stage, self.done, self.best = end, "starting", "", ""

    def begin(self, stage: str) -> None:
        self.stage, self.done = stage, ""
        if stage == "compiling":
            say("compiling, which takes up to a minute, once; `goc3solve compile` does that ahead of a timed run")

    def advance(self, done: int, total: int) -> None:
        self.done = f" {done}/{total}"

    def record(self, entry: Entry) -> None:
        if entry["stage"] == "save":
            self.best = f"  best z {entry['z']:,.2f}  spend {entry['spend']:z,.2f}"
        if "seconds" in entry:
            self.show(entry)

    def show(self, entry: Entry) -> None:
        say(f"{entry['elapsed']:8.1f} s  {entry['stage']:<22}{self.best}")


def say(line: str) -> None:
    with contextlib.suppress(OSError):  # a closed pipe must not cost the run
        print(line, file=sys.stderr, flush=True)


class _Live(_Lines):
    def show(self, entry: Entry) -> None: ...

    def __rich__(self) -> str:
        return f"[bold]{self.stage}[/bold]{self.done}{self.best}  {max(self.end - time.monotonic(), 0):.0f} s left"


@contextlib.contextmanager
def progress(quiet: bool, end: float) -> Iterator[Observer]:
    if quiet or sys.stderr is None:
        yield _Quiet()
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.live import Live

        line = _Live(end)
        with Live(line, console=Console(stderr=True, highlight=False), transient=True, redirect_stdout=False):
            yield line
    else:
        yield _Lines(end)
