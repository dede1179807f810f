"""One module for each kind of question that a figure answers."""
