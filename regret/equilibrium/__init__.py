"""Bayes-Nash equilibria of the auction among carriers drawn from a pool of types."""
