"""What a search has done so far, on disk, so that a stopped one can go on from there.

All of a search's draws are named by their purpose. One that goes on therefore ends just where an
unbroken one would.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from crowdbid.regret.equilibrium.game import Game
from crowdbid.regret.equilibrium.outcomes import outcomes

Arrays = Mapping[str, Any]

_SECONDS = 2.0
"""Between two savings of the steps. That is little to lose, and makes writing cost nothing."""
_PROBES = 64
"""Auctions by which a rule is recognised."""


class Checkpoints:
    """Named sets of arrays for one game, in a folder. With no folder, nothing is kept.

    They are filed under what the rule pays in some auctions, so a changed rule begins afresh.
    """

    def __init__(self, game: Game, folder: Path | None) -> None:
        self._game, self._folder, self._saved = game, folder, time.monotonic()
        if folder:
            shaded = game.truthful * np.linspace(0, 1, len(game.truthful))
            behaviour = b"".join(each.tobytes() for each in outcomes(game, shaded, _PROBES))
            self._folder = folder / blake2b(behaviour, digest_size=8).hexdigest()

    @property
    def due(self) -> bool:
        """Whether the last saving is a while ago."""
        return time.monotonic() - self._saved >= _SECONDS

    def load(self, name: str) -> Arrays | None:
        """What was saved under this name, unless that is missing or damaged."""
        if self._folder is None:
            return None
        try:
            with (self._folder / f"{name}.npz").open("rb") as file:
                arrays = dict(np.load(file))
        except (OSError, ValueError, EOFError, BadZipFile):
            return None
        self._game.exact &= bool(arrays.pop("exact"))
        self._game.has_terms &= bool(arrays.pop("has_terms"))
        return arrays

    def save(self, name: str, arrays: Arrays) -> None:
        """Keep some arrays. A folder that cannot take them only loses the means to go on."""
        self._saved = time.monotonic()
        if self._folder is None:
            return
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            draft = self._folder / "draft.npz"
            np.savez(draft, exact=self._game.exact, has_terms=self._game.has_terms, **arrays)
            draft.replace(self._folder / f"{name}.npz")
