"""A testbed for strategic bidding in crowdshipping auctions."""

from crowdbid.bids import Bids, Offer
from crowdbid.errors import CrowdbidError, InputError, PluginError
from crowdbid.market import Market
from crowdbid.outcome import Outcome

__all__ = ["Bids", "CrowdbidError", "InputError", "Market", "Offer", "Outcome", "PluginError"]
