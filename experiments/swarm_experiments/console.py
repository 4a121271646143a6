"""Results go to standard output; messages and progress go to standard error."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from swarm_gym.rendering.text import printable


def say(text: str, style: str | None = None) -> None:
    """Print a line of the result."""
    plain_console().print(printable(text), style=style, soft_wrap=True)


def tell(text: str) -> None:
    """Print a message that is no part of the result."""
    plain_console(stderr=True).print(printable(text), soft_wrap=True)


def print_json(content: Mapping[str, object]) -> None:
    """Print strict JSON, in which an infinite or undefined figure is null."""
    print(json.dumps(_finite(content), allow_nan=False, indent=1))


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, with numbers to six significant digits."""
    table = Table(box=box.SIMPLE_HEAD, show_header=any(columns), pad_edge=False, collapse_padding=True)
    for column in columns:
        table.add_column(Text(printable(column)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    console = plain_console()
    if not console.is_terminal:
        console.width = 200  # A file or pipe has no edge at which to fold.
    console.print(printable(title), style="bold", soft_wrap=True)
    console.print(table)


def progress_bar() -> Progress:
    """A bar that shows only on a terminal. Pass users' text through `printable` before describing a task."""
    console = plain_console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    return Progress(*columns, console=console, transient=True, disable=not console.is_terminal)


def plain_console(*, stderr: bool = False) -> Console:
    """A console that reads no markup in what it prints."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))


def _finite(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
