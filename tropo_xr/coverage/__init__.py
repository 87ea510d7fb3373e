"""Regions, beams and weights, and the files of GIS programs.

A region is read by `regions`, and `outlines` lays a grid over it. Beams are made by `spots` or read
by `beam_files`, and `payload` works out what they give each place. `weights` says how much each
cell counts in an answer, and `gis_export` writes answers for GIS programs.
"""
