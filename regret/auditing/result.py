"""What an audit found: as values, text, JSON, notebook HTML and market folders."""

from __future__ import annotations

import math
import re
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from crowdbid.errors import InputError, suggest
from crowdbid.market import Market
from crowdbid.money import money_text
from crowdbid.regret.auditing.properties import CAPPED, PROPERTIES
from crowdbid.regret.evidence import replay_command
from crowdbid.regret.notebook import notebook_html


@dataclass(frozen=True, eq=False)
class Counterexample:
    """A market that breaks a property when it is cleared with `seed`.

    If it takes a misreport, `carriers` are the ids that send it, `market` has it as its bids, and
    `truthful` is the market to compare with. `Audit.save` fills in the folders and commands.
    `columns` names those of the orders' details that the breach depends on.
    """

    explanation: str
    market: Market
    seed: int
    carriers: tuple[str, ...]
    truthful: Market | None
    folder: Path | None = None
    command: str | None = None
    truthful_folder: Path | None = None
    truthful_command: str | None = None
    columns: tuple[str, ...] = ()

    def __str__(self) -> str:
        market, truth = self.market, self.truthful or self.market
        known = {"fees": list(map(money_text, market.fees))}
        if (market.fares != market.fees).any():
            known["fares"] = list(map(money_text, market.fares))
        shown = [*known.items(), *((name, market.details[name].tolist()) for name in self.columns)]
        lines = [
            f"{name}: {', '.join(map('{} {}'.format, market.orders, values))}"
            for name, values in shown
        ]
        lines += [f"{name} costs: {_prices(truth, name)}" for name in truth.carriers]
        lines += [f"{name} bids: {_prices(market, name)}" for name in self.carriers]
        lines.append(self.explanation)
        if self.folder:
            lines.append(f"replay: {self.command or f'{self.folder}, seed {self.seed}'}")
        if self.truthful_folder:
            lines.append(f"truthful: {self.truthful_command or self.truthful_folder}")
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """Plain values. A withheld bid is None."""
        market = self.market
        return {
            "explanation": self.explanation,
            "seed": self.seed,
            "carriers": list(self.carriers),
            "fees": dict(zip(market.orders, market.fees.tolist(), strict=True)),
            "fares": dict(zip(market.orders, market.fares.tolist(), strict=True)),
            "details": {
                name: dict(zip(market.orders, map(_plain, column.tolist()), strict=True))
                for name, column in market.details.items()
            },
            "bids": _rows(market),
            "truthful_bids": _rows(self.truthful) if self.truthful else None,
            "folder": self.folder and str(self.folder),
            "command": self.command,
            "truthful_folder": self.truthful_folder and str(self.truthful_folder),
            "truthful_command": self.truthful_command,
        }


@dataclass(frozen=True)
class Verdict:
    """One property's `claim`, the number of `markets` that tested it, and what broke it."""

    claim: str
    markets: int
    counterexample: Counterexample | None

    @property
    def holds(self) -> bool | None:
        """True if no counterexample was found, which is no proof. None if nothing was tested."""
        if self.counterexample:
            return False
        return True if self.markets else None

    def __str__(self) -> str:
        if self.holds:
            return f"no counterexample in {self.markets} market{'s' if self.markets > 1 else ''}"
        return "FAILS" if self.counterexample else "not tested"


@dataclass(frozen=True, repr=False)
class Audit:
    """A `Verdict` for each property. `inexact` counts the markets that a solver limit cut short.

    `largest` has the `carriers`, `orders` and `bids` of the market with the most bids, and the most
    `bundles` of any one carrier. `source` names the user's markets, if the audit ran on those.
    """

    mechanism: str
    seed: int
    markets: int
    max_bids: int | None
    inexact: int
    properties: Mapping[str, Verdict]
    _loadable: bool = field(default=False, compare=False)
    largest: Mapping[str, int] = field(default_factory=dict)
    source: str | None = None

    def require(self, *properties: str) -> None:
        """Raise `AssertionError`, with the counterexamples, unless all these properties hold.

        Args:
            *properties: Their names, such as "strategy_proof".
        """
        __tracebackhide__ = True
        if not properties:
            raise InputError(f"Name the properties to require, from: {', '.join(PROPERTIES)}.")
        check_names(*properties)
        if CAPPED in properties and CAPPED not in self.properties:
            raise InputError(f"{self.mechanism} does not claim {CAPPED}, so it was not tested.")
        failed = {key: self.properties[key] for key in properties if not self.properties[key].holds}
        if failed:
            raise AssertionError(repr(replace(self, properties=failed)))

    def save(self, folder: Path | str) -> Audit:
        """Write each counterexample as a market folder, overwriting nothing.

        Args:
            folder: The folder under which they go.

        Returns:
            The audit with the folders, and with replay commands if the mechanism was named.
        """
        home = Path(folder) / folder_name(self.mechanism)

        def written(market: Market, name: str, seed: int) -> tuple[Path, str | None]:
            path = write_beside(market, home / name)
            return path, replay_command(path, self.mechanism, seed) if self._loadable else None

        saved: dict[Counterexample | None, Counterexample] = {}
        for keys, example in self._examples():
            path, command = written(example.market, keys[0], example.seed)
            new = replace(example, folder=path, command=command)
            if example.truthful:
                path, command = written(example.truthful, f"{keys[0]}-truthful", example.seed)
                new = replace(new, truthful_folder=path, truthful_command=command)
            saved[example] = new
        verdicts = {
            key: replace(verdict, counterexample=saved.get(verdict.counterexample))
            for key, verdict in self.properties.items()
        }
        return replace(self, properties=verdicts)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as `crowdbid audit --json` prints them."""
        plain = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        plain["properties"] = {
            key: {
                "holds": verdict.holds,
                "claim": verdict.claim,
                "markets": verdict.markets,
                "counterexample": verdict.counterexample and verdict.counterexample.to_dict(),
            }
            for key, verdict in self.properties.items()
        }
        return plain

    def __repr__(self) -> str:
        width = max(map(len, self.properties))
        lines = [self._heading(), ""]
        lines += [f"{key:{width}}  {verdict}" for key, verdict in self.properties.items()]
        lines += ["", self._reach()] if self.largest else []
        for text in self._example_texts():
            lines += ["", text]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        import pandas as pd

        rows = {key: (verdict.claim, str(verdict)) for key, verdict in self.properties.items()}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["claim", "result"])
        reach = [self._reach()] if self.largest else []
        return notebook_html(self._heading(), table, [*reach, *self._example_texts()])

    def _example_texts(self) -> Iterator[str]:
        for keys, example in self._examples():
            heading = f"Against {', '.join(keys)} ({self.properties[keys[0]].claim}):"
            yield "\n  ".join([heading, *str(example).splitlines()])

    def _reach(self) -> str:
        text = (
            "Largest market tried: {bids} bids, {carriers} carriers, {orders} orders. "
            "Most bundles of one carrier: {bundles}."
        )
        return text.format_map(self.largest)

    def _heading(self) -> str:
        notes = [f"seed {self.seed}"]
        if self.max_bids:
            notes.append(f"max_bids {self.max_bids}")
        if self.inexact:
            notes.append(f"a solver limit cut {self.inexact} of {self.markets} markets short")
        where = f" on {self.source}" if self.source else ""
        return f"Audit of {self.mechanism}{where} ({', '.join(notes)})"

    def _examples(self) -> Iterator[tuple[list[str], Counterexample]]:
        """Each distinct counterexample, with the properties that it breaks."""
        keys: dict[Counterexample, list[str]] = {}
        for key, verdict in self.properties.items():
            if verdict.counterexample:
                keys.setdefault(verdict.counterexample, []).append(key)
        return zip(keys.values(), keys, strict=True)


def check_names(*properties: str) -> None:
    """Raise `InputError` unless each is the name of a property."""
    for key in properties:
        if key not in (known := [*PROPERTIES, CAPPED]):
            raise InputError(f"There is no property {key!r}. {suggest(str(key), known)}")


def folder_name(mechanism: str) -> str:
    """A name for the mechanism that every file system takes."""
    name, _, parameters = mechanism.partition("(")
    words = re.findall(r"[\w-]+(?:\.\d+)?", f"{name.rpartition(':')[2]} {parameters}")
    return "-".join(words)[:80] or "mechanism"


def write_beside(market: Market, wanted: Path) -> Path:
    """Write a market to `wanted`, or to `wanted-2` and so on if something else is there."""
    from crowdbid.scenarios import write_market

    with tempfile.TemporaryDirectory() as scratch:
        write_market(market, scratch)
        files = {file.name: file.read_bytes() for file in Path(scratch).iterdir()}

    def free(path: Path) -> bool:
        return not (path.exists() or path.is_symlink())

    def same(path: Path) -> bool:
        return all((path / n).is_file() and (path / n).read_bytes() == b for n, b in files.items())

    numbered = (wanted.with_name(f"{wanted.name}-{number}") for number in count(2))
    path = next(each for each in chain([wanted], numbered) if free(each) or same(each))
    if free(path):
        write_market(market, path)
    return path


def _plain(value: object) -> object:
    """A detail as JSON can hold it."""
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, int | float) else str(value)


def _prices(market: Market, carrier: str) -> str:
    own = [row for row in _rows(market) if row["carrier"] == carrier and row["bid"] is not None]
    return ", ".join(f"{'+'.join(r['bundle'])} {money_text(r['bid'])}" for r in own) or "nothing"


def _rows(market: Market) -> list[dict[str, Any]]:
    return [
        {
            "carrier": market.carriers[market.owners[row]],
            "bundle": list(market.bundle(row)),
            "cost": float(market.costs[row]),
            "bid": float(ask) if np.isfinite(ask) else None,
        }
        for row, ask in enumerate(market.asks)
    ]
