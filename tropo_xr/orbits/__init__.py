"""Satellites that move: their elements, where they are, and which of them a site uses."""
