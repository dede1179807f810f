"""Allocation and payment rules."""

from crowdbid.mechanisms.auction import Auction
from crowdbid.mechanisms.protocol import Mechanism
from crowdbid.mechanisms.registry import get_mechanism
from crowdbid.mechanisms.rules import payment_rule

__all__ = ["Auction", "Mechanism", "get_mechanism", "payment_rule"]
