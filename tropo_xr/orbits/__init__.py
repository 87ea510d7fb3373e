"""Satellites that move: their elements, where they are, and which of them a site uses.

`elements` and `readers` make a Dataset of orbits, `propagation` flies them, and `handover` chooses
each site's satellite, with the loops of `kernels`. A `GivenTrack` holds look angles from another
program instead, and `sky` stands for either.
"""
