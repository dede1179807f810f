"""Equal bids must give equal outcomes, or replays would measure nothing and move the play.

A mechanism may change only in `update(bids, outcome)`, between rounds. The checks here judge
outcomes and not attributes, so a cache or a counter that changes no outcome is free to move.
"""

from __future__ import annotations

import inspect
import io
import logging
import pickle
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from crowdbid.bids import Bids
from crowdbid.errors import InputError, PluginError
from crowdbid.mechanisms.checked import Checked
from crowdbid.mechanisms.protocol import Mechanism
from crowdbid.outcome import Outcome
from crowdbid.plugins import blame, own_copy


def check_repeatable(mechanism: Mechanism, bids: Bids, outcome: Outcome, name: str) -> Outcome:
    """Clear the bids again and give that outcome. Raises `PluginError` if it is not `outcome`."""
    again = Checked(mechanism, bids, name).outcome
    differs = (again.won != outcome.won) | (again.payments != outcome.payments)
    # Under a time limit, two solves may stop in different places.
    if differs.any() and again.exact and outcome.exact:
        at = int(np.argmax(differs))
        raise PluginError(
            f"The mechanism {name!r} keeps state: the same bids gave carrier "
            f"{bids.carriers[at]!r} {_award(bids, outcome, at)} at one time, and "
            f"{_award(bids, again, at)} at another. Replays clear bids many times, so its figures "
            "would be wrong. Change state only in a method `update(bids, outcome)`, which runs "
            "once after each played round, and seed any random numbers from `bids.seed`."
        )
    return again


def _award(bids: Bids, outcome: Outcome, carrier: int) -> str:
    row = int(outcome.won[carrier])
    bundle = "+".join(bids.bundle(row)) if row >= 0 else "nothing"
    return f"{bundle} for {outcome.payments[carrier]:.15g}"


class Series:
    """One model's own mechanism, through its rounds.

    `build` gives the mechanism, which may be the user's own object. A `trusted` one is built in,
    and is spared the checks. One that has an `update` `adapts`.
    """

    def __init__(self, build: Callable[[], Mechanism], name: str, trusted: bool = False) -> None:
        self._name, self._trusted, self._rounds = name, trusted, 0
        given = build()
        self.adapts = has_update(given, name)
        self.mechanism = given if trusted else own_copy(given)
        if self.adapts and self.mechanism is given and build() is given:
            raise InputError(
                f"The mechanism {name!r} has `update`, so each job needs its own copy, but "
                "copy.deepcopy cannot make one. Name its class in place of the object."
            )
        self._in_play = self.mechanism
        self._unused = given if trusted else own_copy(given)
        self._state = None if trusted else _state(self.mechanism)
        self._witness: tuple[Bids, Outcome] | None = None

    def begin(self) -> Mechanism:
        """What is to clear the coming round and its replays.

        One that adapts lends a copy, so that `update` finds no trace of a replay, not even in what
        `clear` has noted for it.
        """
        self._in_play = own_copy(self.mechanism) if self.adapts else self.mechanism
        return self._in_play

    def end(self, bids: Bids, outcome: Outcome, last: bool) -> None:
        """After a round's last replay: check that nothing has moved, and then call `update`."""
        # Rounds 0, 1, 2, 4, 8, ... and the last: early, whatever the run's length, and cheap.
        due = last or self._rounds & (self._rounds - 1) == 0
        self._rounds += 1
        if self.adapts:
            self._adapt(bids, outcome, due)
        elif not self._trusted:
            self._watch(bids, outcome, due)

    def _adapt(self, bids: Bids, outcome: Outcome, due: bool) -> None:
        if due:
            check_repeatable(self._in_play, bids, outcome, self._name)
        check_repeatable(self.mechanism, bids, outcome, self._name)
        try:
            self.mechanism.update(bids, outcome)  # type: ignore[attr-defined]
        except (Exception, SystemExit) as error:
            raise blame(f"`update` of the mechanism {self._name!r}", error) from None

    def _watch(self, bids: Bids, outcome: Outcome, due: bool) -> None:
        # Clearing again finds state wherever it is kept, in a class or a module too.
        if due:
            check_repeatable(self.mechanism, bids, outcome, self._name)
            if self._witness:
                check_repeatable(self.mechanism, *self._witness, self._name)
        if self._witness is None and (outcome.won >= 0).any():
            self._witness = bids, outcome
        # Once its own attributes have moved, every round is held to a copy that has seen nothing.
        if self._state is not None and _state(self.mechanism) != self._state:
            self._state = None
        if self._state is None and self._unused is not self.mechanism:
            check_repeatable(own_copy(self._unused), bids, outcome, self._name)


def has_update(mechanism: Mechanism, name: str) -> bool:
    """Whether a mechanism adapts between rounds."""
    if not callable(update := getattr(mechanism, "update", None)):
        return False
    try:
        inspect.signature(update).bind("bids", "outcome")
    except (TypeError, ValueError):
        logging.getLogger("crowdbid").warning(
            "`update` of the mechanism %r does not take (bids, outcome), so no round calls it.",
            name,
        )
        return False
    return True


class _Fingerprint(pickle.Pickler):
    def persistent_id(self, value: Any) -> int | None:
        return id(value) if isinstance(value, type | FunctionType | ModuleType) else None


def _state(mechanism: Mechanism) -> bytes | None:
    """Bytes that change when an attribute does, or None if there is no telling."""
    try:
        _Fingerprint(buffer := io.BytesIO()).dump(getattr(mechanism, "__dict__", mechanism))
    except Exception:
        return None
    return buffer.getvalue()
