"""Plain, slow formulations that the fast code is tested and timed against."""
