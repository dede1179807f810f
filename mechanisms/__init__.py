"""Allocation and payment rules."""

from crowdbid.mechanisms.as_if import clear_as_if
from crowdbid.mechanisms.auction import Auction
from crowdbid.mechanisms.payments.function import payment_rule
from crowdbid.mechanisms.protocol import Mechanism
from crowdbid.mechanisms.registry import get_mechanism

__all__ = ["Auction", "Mechanism", "clear_as_if", "get_mechanism", "payment_rule"]
