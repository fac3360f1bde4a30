"""A finite piece of the Markov chain: which states it holds, and the jumps between them."""
