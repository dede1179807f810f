"""Best responses, regret against its bound, and audits of mechanisms."""

from crowdbid.regret.accounts import AuctionResult, run_auction
from crowdbid.regret.auditing.result import Audit
from crowdbid.regret.auditing.run import audit

__all__ = ["AuctionResult", "Audit", "audit", "run_auction"]
