"""Plain tables and JSON on stdout."""

import contextlib
from collections.abc import Iterable, Sequence
from typing import Any

import click
import orjson

_ANY_WIDTH = 10_000  # so that a line is never wrapped, and can be searched


def columns(rows: Iterable[Sequence[str]], numbers: bool = False) -> str:
    """`numbers` are set to the right, in all columns but the first."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table, console = Table.grid(padding=(0, 1)), Console(width=_ANY_WIDTH, color_system=None)
    for row in rows:
        table.add_row(*(Text(cell, justify="right" if k and numbers else "left") for k, cell in enumerate(row)))
    with console.capture() as captured:
        console.print(table)
    return "\n".join(map(str.rstrip, captured.get().splitlines()))


def echo_table(rows: dict[str, str]) -> None:
    with contextlib.suppress(OSError):  # a closed pipe does not change the exit status
        click.echo(columns((f"{name}:", value) for name, value in rows.items()))


def echo_json(document: dict[str, Any]) -> None:
    click.echo(orjson.dumps(document, option=orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY).decode())


def gap_text(gap: float | None) -> str:
    return "none proven for this solution" if gap is None else f"{100 * gap:.4f}%"
