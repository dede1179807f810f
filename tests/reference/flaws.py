"""VCG with a small error planted in one rare branch."""

from crowdbid.mechanisms import payment_rule


def rivals(auction, winner):
    return [offer for offer in auction.bids if offer.carrier != winner.carrier]


def own(auction, winner):
    return [offer for offer in auction.bids if offer.carrier == winner.carrier]


def premium(auction, winner):
    return auction.saving - auction.without(winner.carrier).saving


BRANCHES = {
    "a bundle of 3": lambda a, w: len(w.bundle) == 3,
    "a bundle of 6 or more": lambda a, w: len(w.bundle) >= 6,
    "no rival on its orders": lambda a, w: all(
        set(offer.bundle).isdisjoint(w.bundle) for offer in rivals(a, w)
    ),
    "no rival at all": lambda a, w: not rivals(a, w),
    "a tie": lambda a, w: premium(a, w) == 0,
    "a rival's equal bid": lambda a, w: any(
        (offer.bundle, offer.bid) == (w.bundle, w.bid) for offer in rivals(a, w)
    ),
    "a bid within 1% of the fees": lambda a, w: w.bid > 0.99 * w.fees,
    "a bid of 0": lambda a, w: w.bid == 0,
    "a bid of 40 to 42% of the fees": lambda a, w: 0.4 < w.bid / w.fees < 0.42,
    "10 winners or more": lambda a, w: len(a.winners) >= 10,
    "exactly 4 winners": lambda a, w: len(a.winners) == 4,
    "15 rival bids or more": lambda a, w: len(rivals(a, w)) >= 15,
    "5 own bids or more": lambda a, w: len(own(a, w)) >= 5,
    "winning its second best": lambda a, w: any(offer.saving > w.saving for offer in own(a, w)),
    "fees above 100,000": lambda a, w: w.fees > 100_000,
    "fees below 0.1": lambda a, w: w.fees < 0.1,
    "a bundle of 3 and a tie": lambda a, w: len(w.bundle) == 3 and premium(a, w) == 0,
    "the last carrier": lambda a, w: w.carrier == a.bids.carriers[-1] != a.bids.carriers[0],
}


@payment_rule(allocation="optimal")
def flawed(auction, winner, branch, factor):
    payment = winner.bid + premium(auction, winner)
    return payment * factor if BRANCHES[branch](auction, winner) else payment
