"""Amounts, bundles and offers as they stand in a sentence."""

from collections.abc import Iterable, Sequence

from crowdbid.bids import Offer
from crowdbid.money import money_text
from crowdbid.scenarios.tables.ids import bundle_text


def braces(bundle: Sequence[str]) -> str:
    """A bundle, set off so that an id such as 2 is not read as an amount."""
    return f"{{{bundle_text(bundle)}}}"


def bid_of(offer: Offer) -> str:
    """As in "c2's bid of 4 on {a}"."""
    return f"{offer.carrier}'s bid of {money_text(offer.bid)} on {braces(offer.bundle)}"


def listed(items: Iterable[str], most: int = 4) -> str:
    """As in "a, b and c", or "a, b and 7 more"."""
    words = list(items)
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """As in "1 order" and "2 orders"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
