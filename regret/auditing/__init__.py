"""Testing a mechanism's properties on small markets, with counterexamples."""
