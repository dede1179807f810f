"""What winners are paid: the built-in rules, and a user's function."""
