"""An auction in plain sentences: who won, what set each price, and what a lie would earn."""
