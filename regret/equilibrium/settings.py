"""The [equilibrium] section of an experiment."""

from typing import Annotated, Literal

from pydantic import Field

from crowdbid.regret.equilibrium.budget import MAX_DRAWS, MAX_STEPS, MAX_TYPES, MIN_DRAWS
from crowdbid.settings import Section

Start = Literal["truthful", "high"]


class EquilibriumSettings(Section):
    """How `crowdbid equilibrium` searches, and what it accepts. `crowdbid run` ignores these."""

    types: Annotated[int, Field(strict=True, ge=1, le=MAX_TYPES)] | None = Field(
        default=None,
        description="types in the pool: all of a file's or, if generated, 15 for each carrier of "
        "an auction, raised until the search converges",
    )
    starts: Annotated[list[Start], Field(min_length=1)] = Field(
        default=["truthful", "high"], description="the bids from which the search starts"
    )
    steps: Annotated[int, Field(strict=True, ge=0, le=MAX_STEPS)] = Field(
        default=120, description="steps of the search from each start"
    )
    draws: Annotated[int, Field(strict=True, ge=MIN_DRAWS, le=MAX_DRAWS)] | None = Field(
        default=None,
        description="draws of rivals on which best replies are chosen, and with which all other "
        "samples grow: by default 32 to 4096 by what a draw costs, raised if they cannot tell",
    )
    tolerance: Annotated[float, Field(strict=True, gt=0, le=1)] = Field(
        default=0.05, description="the share of a role's utility that the gain left may reach"
    )
    risk_aversion: Annotated[float, Field(strict=True, ge=0, lt=1)] = Field(
        default=0.0, description="r: a carrier feels a utility x as sign(x) |x|^(1 - r)"
    )
    way: Annotated[str, Field(strict=True)] | None = Field(
        default=None,
        description="a way of misreporting, of which each type chooses one amount; by default, "
        "it chooses every price",
    )
