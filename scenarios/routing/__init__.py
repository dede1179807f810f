"""Trips and travel times, the pickup and delivery problem, and Algorithm A1."""
