"""The [scenario] section of an experiment."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from crowdbid.scenarios.in_memory import in_memory
from crowdbid.settings import Count, Positive, Section

Amount = Annotated[float, Field(strict=True, ge=0, le=1e9)]
Size = Annotated[float, Field(strict=True, ge=1e-6, le=1e9)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]


class ScenarioSettings(Section):
    """Where each round's market comes from. A source refuses the keys that it cannot use."""

    source: str = Field(
        default="synthetic",
        min_length=1,
        description='"synthetic", "uniform", the path of a folder or file, DataFrames or a Market.',
    )
    carriers: Count | None = Field(
        default=None,
        description="Carriers in a round: 30 if generated, else all. Fewer samples the pool.",
    )
    orders: Count | None = Field(
        default=None,
        description="Orders in a round: 30 if generated, else all. Fewer samples the pool.",
    )
    redraw: Literal["orders", "never", "all"] = Field(
        default="orders",
        description='What is drawn anew each round: "orders", "never" or "all" (carriers too).',
    )

    area: Size = Field(default=100.0, description="Area of the square city, in square km.")
    speed: Size = Field(default=30.0, description="Speed in km/h, where a route gives none.")
    fee_base: Amount = Field(default=10.0, description="The fixed part of an order's fee.")
    fee_per_minute: Amount = Field(
        default=1.0, description="The fee for each minute from pickup straight to drop-off."
    )
    fee_spread: Share = Field(
        default=0.1, description="Each fee varies uniformly by this share, up or down."
    )
    fare_ratio: Amount = Field(default=1.0, description="An order's fare over its fee.")
    value_of_time: Amount = Field(default=0.5, description="Mean value of time, money a minute.")
    value_of_time_spread: Share = Field(
        default=0.3, description="Each value of time varies uniformly by this share, up or down."
    )
    detour_tolerance: Amount | None = Field(
        default=None,
        description="Mean detour tolerance in minutes: 7; Grubhub 20, or 30 with real_times.",
    )
    detour_tolerance_spread: Share = Field(
        default=0.25, description="Each tolerance varies uniformly by this share, up or down."
    )
    capacity: Positive | Size = Field(
        default=3, description="Load on board at once. An order's load is 1 by default."
    )
    max_orders: Positive = Field(default=5, description="A route's own limit on a bundle's size.")
    routes: Positive = Field(
        default=1, description="Baseline routes of a carrier: one origin, several destinations."
    )

    horizon: Amount = Field(
        default=0.0, description="Minutes over which orders' and carriers' windows open, uniformly."
    )
    order_window: Amount | None = Field(
        default=None, description="Width in minutes of an order's pickup and drop-off windows."
    )
    carrier_window: Amount | None = Field(
        default=None, description="Minutes by which a carrier's window exceeds its own trip."
    )
    service_time: Amount = Field(default=0.0, description="Minutes at each pickup and drop-off.")
    load: Amount = Field(default=1.0, description="The mean load of an order.")
    load_spread: Share = Field(
        default=0.0, description="Each load varies uniformly by this share, up or down."
    )
    real_times: bool = Field(
        default=False,
        description="Whether Grubhub's ready times, deadlines, service times and shifts apply.",
    )

    time_unit: Literal["seconds", "minutes", "hours"] | Size = Field(
        default="minutes",
        description='Unit of TNTP link times and of a travel-time table: "seconds", "minutes", '
        '"hours", or its length in minutes.',
    )
    window: Size | None = Field(
        default=None,
        description="Minutes of the Grubhub day in one round: 30, or less on a very busy day.",
    )
    start: Amount | None = Field(
        default=None,
        description="The minute at which the first Grubhub window opens. By default, the last "
        "multiple of `window` up to the first order.",
    )

    columns: dict[str, str] = Field(
        default_factory=dict,
        description='Your own column names, as in `fee = "Courier price"`.',
    )
    symmetric: bool | None = Field(
        default=None,
        description="Whether a pair that a travel-time table omits takes the time of its reverse.",
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description='The decimal mark, "." or ",", where a table leaves it open.'
    )
    time_format: str | None = Field(
        default=None,
        description='A strptime format, or "unix", "seconds", "minutes" or "hhmm", where a column '
        "of times leaves it open.",
    )
    encoding: str | None = Field(
        default=None, description='The encoding of tables that are not Unicode, such as "cp1250".'
    )

    skip_bad_rows: bool = Field(
        default=False, description="Whether to skip and count faulty rows, rather than refuse them."
    )

    @field_validator("source", mode="wrap")
    @classmethod
    def _path_or_object(cls, source: Any, as_text: Callable[[Any], str]) -> str:
        if name := in_memory(source):
            return name
        return as_text(os.fspath(source) if isinstance(source, os.PathLike) else source)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode("utf-8" if name is None else name)
        except (LookupError, ValueError):
            raise ValueError('give the name of a text encoding, such as "cp1252"') from None
        return name

    @field_validator("time_format")
    @classmethod
    def _known_time_format(cls, form: str | None) -> str | None:
        if form is None or form in ("unix", "seconds", "minutes", "hhmm"):
            return form
        with suppress(ValueError, re.error):
            whole = form if re.search("%[Yycx]", form) else f"%Y {form}"
            datetime.strptime(datetime(2000, 1, 2, tzinfo=UTC).strftime(whole), whole)
            if re.search("%[HIdjcxX]", form):
                return form
        raise ValueError(
            'give "unix", "seconds", "minutes", "hhmm", or a strptime format such as '
            '"%d/%m/%Y %H:%M"'
        )

    @property
    def unit_minutes(self) -> float:
        """The length of `time_unit`, in minutes."""
        unit = self.time_unit
        return (
            {"seconds": 1 / 60, "minutes": 1.0, "hours": 60.0}[unit]
            if isinstance(unit, str)
            else unit
        )
