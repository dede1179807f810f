"""Exact winner determination: the problem, two engines for it, and the tie rule."""
