"""Bundles, offers and lists as they stand in a sentence."""

from collections.abc import Iterable, Sequence

from crowdbid.bids import Offer
from crowdbid.money import money_text


def braces(bundle: Sequence[str]) -> str:
    """A bundle, set off so that an id such as 2 is not read as an amount."""
    # Loading the scenarios would double the time that it takes to import a mechanism.
    from crowdbid.scenarios.tables.ids import bundle_text

    return f"{{{bundle_text(bundle)}}}"


def bid_of(offer: Offer) -> str:
    """As in "c2's bid of 4 on {a}"."""
    return f"{offer.carrier}'s bid of {money_text(offer.bid)} on {braces(offer.bundle)}"


def listed(items: Iterable[str], most: int = 4) -> str:
    """As in "a, b and c", or "a, b and 7 more"."""
    words = list(items)
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} more"]
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"
