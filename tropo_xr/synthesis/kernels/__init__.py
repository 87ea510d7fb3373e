"""Compiled, GIL-free loops.

Each works on whole vectors, so a sample never depends on a window's ends.
"""

PANEL = 6  # rows of a dense factor at a time: 6 × 16 sums fill twelve of AVX2's sixteen registers
NEIGHBOURS = 60  # of each place in a sparse factor
LANES = 32  # samples in a vector of `tables`, each of which has its own months
