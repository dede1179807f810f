"""Numbers on their way in, as a plug-in's parameters, and on their way out, as text."""

import math
from numbers import Real
from typing import Any

from crowdbid.errors import InputError


def parameter(
    name: str, value: Any, low: float, high: float = math.inf, *, above: bool = False
) -> float:
    """A number from `low` to `high`, checked. With `above`, `low` itself is refused."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high) or (above and value == low):
        start = f"above {low:g}" if above else f"from {low:g}"
        end = f" to {high:g}" if high < math.inf else ""
        raise InputError(f"{name} is {value!r}. It must be a number {start}{end}.")
    return float(value)


def number(value: float | None, decimals: int = 2, *, digits: int = 0, sign: str = "") -> str:
    """A number as text: "-" if it is missing, and never 0 unless it is 0.

    It has `decimals` places or, given `digits`, about that many significant ones.
    """
    if value is None or not isinstance(value, Real) or math.isnan(value):
        return "-"
    if not digits:
        spec = ".2g" if 0 < abs(value) < 10**-decimals else f",.{decimals}f"
    elif value == 0:
        return "0"
    else:
        spec = ",.0f" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"#.{digits}g"
    return format(value, sign + spec).rstrip(".").replace(".e", "e")
