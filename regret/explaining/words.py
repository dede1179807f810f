"""Counts as they stand in a sentence."""


def counted(count: int, noun: str) -> str:
    """As in "1 order" and "2 orders"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
