"""The most that one graph may hold."""

MAX_POSES = 10_000_000
MAX_EDGES = 50_000_000
MAX_KEY_LENGTH = 256
# Beyond these, squares and their sums would leave the range of a double.
MAX_TRANSLATION = 1e12
MAX_INFORMATION = 1e100
