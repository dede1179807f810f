"""Sections of settings: their common base, overrides, and errors in plain words."""

import math
import tomllib
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from crowdbid.errors import InputError, suggest

_PROBLEMS_SHOWN = 8


class Section(BaseModel):
    """Frozen settings that refuse an unknown key and a number that is not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


S = TypeVar("S", bound=Section)


def _unlimited(value: Any) -> Any:
    return None if value in (math.inf, "inf") else value


Count = Annotated[int, Field(strict=True, ge=0)]
Positive = Annotated[int, Field(strict=True, ge=1)]
Cap = Annotated[Positive | None, BeforeValidator(_unlimited)]
"""A positive whole number, or None for no limit, which TOML writes as `inf`."""


class Bidding(Section):
    """The caps on what a carrier may send."""

    max_bundle: Cap = Field(default=None, description="M, the most orders in a bundle")
    max_bids: Cap = Field(default=None, description="N, the most bids of one carrier")


def validate(section: type[S], values: Any, prefix: str = "") -> S:
    """Check values, or raise one `InputError` that lists the problems. Keys get `prefix`."""
    try:
        return section.model_validate(values)
    except ValidationError as failure:
        raise refusal(section, failure, prefix) from None


def refusal(section: type[Section], failure: ValidationError, prefix: str = "") -> InputError:
    """pydantic's errors as one `InputError`, a line for each problem. Keys get `prefix`."""
    problems = dict.fromkeys(_explain(section, error, prefix) for error in failure.errors())
    return InputError("\n".join(list(problems)[:_PROBLEMS_SHOWN]))


def _explain(section: type[BaseModel], error: Any, prefix: str) -> str:
    # A location also names the members of a union, which mean nothing to a user.
    path: list[str] = []
    holder: type[BaseModel] | None = section
    known: list[str] = []
    for part in error["loc"]:
        if isinstance(part, int) or holder is not None:
            path.append(str(part))
        if holder is not None and isinstance(part, str):
            known, field = _keys(holder), holder.model_fields.get(part)
            holder = _section_in(field.annotation) if field else None
    key = prefix + ".".join(path)
    if error["type"] == "extra_forbidden":
        elsewhere = [each for each in _keys(section) if each.endswith(f".{path[-1]}")]
        hint = f"Did you mean {elsewhere[0]!r}?" if elsewhere else suggest(path[-1], known)
        return f"There is no setting {key}. {hint}"
    if error["type"] == "missing":
        return f"{key} is missing."
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "It must")
    if error["type"] == "model_type":
        message = "It must be a table"
    message = message.rstrip(".") + "."
    return f"{key} is {error['input']!r}. {message}" if path else message


def _keys(section: type[BaseModel]) -> list[str]:
    """The section's keys, and dotted those of the tables in it."""
    keys = list(section.model_fields)
    for name, field in section.model_fields.items():
        if isinstance(inner := field.annotation, type) and issubclass(inner, BaseModel):
            keys += [f"{name}.{key}" for key in inner.model_fields]
    return keys


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)


def parse_override(text: str) -> tuple[str, Any]:
    """Split `KEY=VALUE`. The value is TOML, or else plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set takes KEY=VALUE, such as scenario.orders=50, not {text!r}.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def assign(values: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in nested settings. A number in the key indexes a list, from 0."""
    holder: Any = values
    parts = key.split(".")
    for depth, part in enumerate(parts):
        where = ".".join(parts[:depth])
        at: str | int = part
        if isinstance(holder, list):
            if not (part.isdecimal() and int(part) < len(holder)):
                raise InputError(
                    f"Cannot set {key}: {where} is a list of {len(holder)}. "
                    f"Name an entry by its number from 0, as in {where}.0."
                )
            at = int(part)
        elif not isinstance(holder, dict):
            raise InputError(f"Cannot set {key}: {where} is not a table.")
        if depth == len(parts) - 1:
            holder[at] = value
        else:
            holder = holder.setdefault(at, {}) if isinstance(holder, dict) else holder[at]
