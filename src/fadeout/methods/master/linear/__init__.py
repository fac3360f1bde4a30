"""Linear solves with a generator, free of subtraction and so accurate in every component."""
