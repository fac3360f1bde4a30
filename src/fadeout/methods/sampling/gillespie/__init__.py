"""Plain Gillespie runs, and the estimates that rest on them alone."""
