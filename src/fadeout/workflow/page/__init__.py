"""The results page: what it says of each figure and claim, and the step that writes it."""
