"""From samples to Markdown."""

import math
import statistics
from typing import Iterable, Sequence


def quantile(samples: Sequence[float], fraction: float) -> float:
    return sorted(samples)[math.ceil(fraction * len(samples)) - 1]


def number(value: float) -> str:
    """Three significant digits, or a whole number."""
    return f"{value:,.{0 if value >= 99.95 else 1 if value >= 9.995 else 2}f}"


def median_and_spread(samples: Sequence[float]) -> str:
    """The spread is half the range of the samples."""
    median = statistics.median(samples)
    if len(samples) == 1 or median == 0:
        return number(median)
    return f"{number(median)} ±{(max(samples) - min(samples)) / 2 / median:.0%}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Aligned, so that it reads in a terminal too: the first column left, the others right."""
    lines = [header, *rows]
    first, *others = (max(3, *map(len, column)) for column in zip(*lines))
    rule = ["-" * first, *("-" * (width - 1) + ":" for width in others)]
    return "".join(
        f"| {' | '.join([line[0].ljust(first), *map(str.rjust, line[1:], others)])} |\n"
        for line in [header, rule, *lines[1:]])
