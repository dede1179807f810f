from crowdbid.mechanisms import payment_rule


@payment_rule(allocation="optimal")
def clarke(auction, winner):
    """VCG: the bid, plus all the saving that the winner adds."""
    return winner.bid + auction.saving - auction.without(winner.carrier).saving


@payment_rule(allocation="optimal")
def split_saving(auction, winner, share=0.5):
    """The bid, plus a share of the saving that the winner adds."""
    return winner.bid + share * (auction.saving - auction.without(winner.carrier).saving)
