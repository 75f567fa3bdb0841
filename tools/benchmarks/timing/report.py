"""Markdown tables, printed a row at a time, and the clock that fills them."""

import time
from collections.abc import Callable
from typing import TypeVar

Value = TypeVar("Value")


def timed(action: Callable[[], Value]) -> tuple[float, Value]:
    """The processor time that an action takes, and its result."""
    start = time.process_time()
    value = action()
    return time.process_time() - start, value


def table(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    print("|---" * len(columns) + "|", flush=True)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def figure(value: float) -> str:
    """Three significant digits, and no exponent."""
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def seconds(value: float) -> str:
    return f"{figure(value)} s" if value >= 1 else f"{figure(1e3 * value)} ms"
