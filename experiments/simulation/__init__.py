"""The Mesa model: one replication, round by round."""
