"""The compiler that turns a network into machine code, and the run time that feeds it jobs."""
