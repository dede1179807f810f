"""The [equilibrium] section of an experiment."""

from typing import Annotated, Literal

from pydantic import Field

from crowdbid.settings import Count, Positive, Section

Start = Literal["truthful", "high"]


class EquilibriumSettings(Section):
    """How `crowdbid equilibrium` searches, and what it accepts. `crowdbid run` ignores these."""

    types: Positive | None = Field(
        default=None,
        description="types in the pool: all of a file's, or if generated, 15 for each carrier of "
        "an auction and at least 100",
    )
    starts: Annotated[list[Start], Field(min_length=1)] = Field(
        default=["truthful", "high"], description="the bids from which the search starts"
    )
    steps: Count = Field(default=120, description="steps of the search from each start")
    draws: Annotated[int, Field(strict=True, ge=32)] | None = Field(
        default=None,
        description="draws of rivals in each of the check's two samples, to which all other "
        "samples are scaled: by default 32 to 1024, by what a draw costs",
    )
    tolerance: Annotated[float, Field(strict=True, gt=0, le=1)] = Field(
        default=0.05, description="the share of mean utility that the gain left may reach"
    )
