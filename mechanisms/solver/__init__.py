"""Weighted set packing. It knows nothing of bids or payments.

`packing.py` states the problem and what an `Engine` for it must do. There are three engines:

- `subsets.py`, a dynamic program for few items;
- `scip.py`, which hands each problem to SCIP;
- `branch_and_cut.py`, which is best read from the top down. `tree.py` runs one search, with
  `branching.py` and `cuts.py`. Each node is a `Relaxation` of `relaxation.py`, first solved by
  `sifting.py`. `simplex.py` has its kernels, on the arrays of `program.py` and `factors.py`.

`ties.py` picks one of several optima, on any engine. `bound.py` gives the LP bound of a problem
that is too large to solve, and `projection.py` is the core rule's quadratic program.
"""
