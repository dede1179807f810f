"""Equilibria as stored jobs: one search for each point, mechanism and replication."""
