"""Best responses, regret against its bound, and audits of mechanisms."""

from crowdbid.regret.auction import AuctionResult, run_auction

__all__ = ["AuctionResult", "run_auction"]
