"""A payment rule of your own. Test it with:  crowdbid audit my_rule.py:split_saving"""

from crowdbid import Offer
from crowdbid.mechanisms import Auction, payment_rule


@payment_rule(allocation="greedy")  # Or "optimal".
def split_saving(auction: Auction, winner: Offer, carrier_share: float = 0.5) -> float:
    """Pay the bid and a share of what it saves the platform."""
    return winner.bid + carrier_share * (winner.fees - winner.bid)
