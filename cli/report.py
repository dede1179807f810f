"""Commands."""

from typing import Any

COMMANDS: dict[str, Any] = {}
