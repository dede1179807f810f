"""From an experiment to jobs, where they run, and resuming."""
