"""The questions that one can ask of a model. Each file holds one question, its answer's type and its picture.

A question says what it wants of the first-passage distribution, and reads its answer from what a method
returns. `asking` is the part that they share, and the place to start.
"""
