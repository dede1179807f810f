"""The report: which figures, what they show in words, and the page."""
