"""The audit: property-based testing of a mechanism.

`shapes.py` generates markets, as `Case`s. A `Trial` clears one and probes some of its carriers, and
`candidates.py` turns the probes into cases that may break a property. `properties.py` judges those
from scratch, and `shrink.py` makes each breach small. `run.py` drives it all.
"""
