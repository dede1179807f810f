"""The base of every section of an experiment's configuration."""

import math
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


class Section(BaseModel):
    """Frozen settings that refuse an unknown key and a number that is not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def _unlimited(value: Any) -> Any:
    return None if value in (math.inf, "inf") else value


Count = Annotated[int, Field(strict=True, ge=0)]
Positive = Annotated[int, Field(strict=True, ge=1)]
Cap = Annotated[Positive | None, BeforeValidator(_unlimited)]
"""A positive whole number, or None for no limit, which TOML writes as `inf`."""
