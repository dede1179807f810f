"""Stored results: their columns, summaries, display and export."""
