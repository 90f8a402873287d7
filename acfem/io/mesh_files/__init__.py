"""Readers of mesh files. Each gives `Cells`, and raises `ValueError` on a damaged file.

meshio's readers will not do for a user's file: they print, allocate whatever a header claims,
keep only the last piece of a VTU file, and fail on XDMF that mixes vertices with triangles.
"""
