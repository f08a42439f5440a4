"""Timing, intervals and Markdown tables, as every benchmark prints them."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binomtest

T = TypeVar("T")


def timed(action: Callable[..., T], *arguments: Any, **keywords: Any) -> tuple[float, T]:
    started = time.perf_counter()
    value = action(*arguments, **keywords)
    return time.perf_counter() - started, value


def spread(values: ArrayLike) -> str:
    """The median and the range."""
    median, low, high = np.percentile(values, [50, 0, 100])
    digits = 2 if median < 2 else 1 if median < 20 else 0
    return f"{median:,.{digits}f} ({low:,.{digits}f}–{high:,.{digits}f})"


def share(flags: ArrayLike) -> str:
    """A percentage of independent runs, with Wilson's 95% interval."""
    hits, runs = int(np.sum(flags)), np.size(flags)
    low, high = binomtest(hits, runs).proportion_ci(method="wilson")
    return f"{100 * hits / runs:.1f} ({100 * low:.1f}–{100 * high:.1f})"


def ratio(parts: ArrayLike, wholes: ArrayLike = 1) -> str:
    """Σ parts over Σ wholes of independent runs as a percentage, ± 1.96 standard errors."""
    parts, wholes = np.broadcast_arrays(parts, wholes)
    if not wholes.any():
        return "–"
    value = parts.sum() / wholes.sum()
    error = np.sqrt(np.sum((parts - value * wholes) ** 2)) / wholes.sum()
    return f"{100 * value:.1f} ± {196 * error:.1f}"


def header(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")


def row(*values: object) -> None:
    print("|", " | ".join(map(str, values)), "|", flush=True)
