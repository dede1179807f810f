"""Mechanisms by name, and what is known of the built-in ones."""

from __future__ import annotations

import inspect
import tomllib
from collections.abc import Mapping
from typing import Any, NamedTuple

from crowdbid.errors import InputError
from crowdbid.mechanisms.payments.function import PaymentRule
from crowdbid.mechanisms.protocol import Mechanism
from crowdbid.plugins import Plugin, construct, locate, own_copy


class Builtin(NamedTuple):
    """Where a built-in mechanism is defined, who proposed it, and its known properties."""

    path: str
    source: str
    properties: str


_SAFE = "Individually rational, budget balanced, never pays less than 0"
BUILTINS = {
    "vcg": Builtin(
        "vcg:VCG",
        "Vickrey (1961), Clarke (1971), Groves (1973); Li and Zhang, Appendix C",
        f"Strategy-proof and efficient, but open to groups and false names. {_SAFE}.",
    ),
    "greedy": Builtin(
        "greedy:Greedy",
        "Li and Zhang, Algorithm 2",
        f"Neither strategy-proof nor efficient; Propositions 5 and 9 bound how far. {_SAFE}.",
    ),
    "pay-as-bid": Builtin(
        "vcg:PayAsBid",
        "the first-price package auction; Bernheim and Whinston (1986)",
        f"Efficient at the bids, not strategy-proof. {_SAFE}.",
    ),
    "greedy-pay-as-bid": Builtin(
        "greedy:GreedyPayAsBid",
        "Lucier and Borodin (2010)",
        f"Neither strategy-proof nor efficient. {_SAFE}.",
    ),
    "greedy-critical": Builtin(
        "greedy:GreedyCritical",
        "Lehmann, O'Callaghan and Shoham (2002)",
        f"Strategy-proof for carriers with one bundle, not with several. Not efficient. {_SAFE}.",
    ),
    "core": Builtin(
        "core:Core",
        "Day and Cramton (2012)",
        f"Efficient at the bids, with payments in the core. Not strategy-proof. {_SAFE}.",
    ),
    "threshold": Builtin(
        "vcg:Threshold",
        "Parkes, Kalagnanam and Eso (2001)",
        f"Efficient at the bids, not strategy-proof. {_SAFE}.",
    ),
    "posted-price": Builtin(
        "posted_price:PostedPrice",
        "serial dictatorship at set prices",
        f"Strategy-proof, but open to false names. Far from efficient at times. {_SAFE}.",
    ),
}
PATHS = {name: f"crowdbid.mechanisms.payments.{entry.path}" for name, entry in BUILTINS.items()}


def get_mechanism(name: str, /, **parameters: Any) -> Mechanism:
    """A mechanism by its name.

    Args:
        name: A built-in name, `file.py:name`, `module:name` or an entry point. Parameters may
            follow it, as on the command line: "posted-price(share=0.6)".
        **parameters: The mechanism's parameters.

    Examples:
        >>> get_mechanism("vcg", reserve=0.5) == get_mechanism("vcg(reserve=0.5)")
        True
    """
    name, written = split_call(name)
    return build_mechanism(locate(name, "mechanisms", PATHS), written | parameters)


def resolve(mechanism: str | Mechanism) -> tuple[Mechanism, str]:
    """A mechanism given by name or as an object, and what to call it."""
    if isinstance(mechanism, str):
        return get_mechanism(mechanism), mechanism
    name = getattr(mechanism, "__name__", type(mechanism).__name__)
    return _instance(mechanism, name, {}), name


def split_call(text: str) -> tuple[str, dict[str, Any]]:
    """Split "name(key=value, ...)" into the name and its parameters, whose values are TOML."""
    name, bracket, rest = text.rpartition("(")
    if not (bracket and rest.endswith(")")):
        return text, {}
    try:
        return name.strip(), tomllib.loads(f"all = {{{rest[:-1]}}}")["all"]
    except tomllib.TOMLDecodeError:
        raise InputError(
            f'Cannot read the parameters of {text!r}. Write name(share=0.6, backend="scip").'
        ) from None


def build_mechanism(plugin: Plugin, parameters: Mapping[str, Any]) -> Mechanism:
    """Load a plug-in and give it its parameters. It shares no state with any other instance."""
    return _instance(own_copy(plugin.load()), plugin.spec, own_copy(parameters))


def _instance(found: Any, name: str, parameters: Mapping[str, Any]) -> Mechanism:
    if isinstance(found, PaymentRule):
        return found.configured(**parameters)
    if inspect.isfunction(found):
        raise InputError(
            f'{name!r} is a plain function. Put @payment_rule(allocation="optimal") above it.'
        )
    if inspect.isclass(found):
        found = construct(name, found, parameters)
    elif parameters:
        raise InputError(f"{name!r} is an object, so it takes no parameters. Name its class.")
    if not isinstance(found, Mechanism):
        raise InputError(f"{name!r} is not a mechanism: it has no method `clear(bids)`.")
    return found
