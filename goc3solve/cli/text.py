"""Plain tables and JSON on stdout."""

import contextlib
from typing import Any

import click
import orjson


def echo_table(rows: dict[str, str]) -> None:
    width = max(map(len, rows)) + 2
    with contextlib.suppress(OSError):  # a closed pipe does not change the exit status
        click.echo("\n".join(f"{name + ':':<{width}}{value}" for name, value in rows.items()))


def echo_json(document: dict[str, Any]) -> None:
    click.echo(orjson.dumps(document, option=orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY).decode())


def gap_text(gap: float | None) -> str:
    return "none proven for this solution" if gap is None else f"{100 * gap:.4f}%"
