"""Locate where a solution may not be smooth: corners, interfaces, their junctions, and spikes.

`singularities` lists the points among them, each with its kind and its exponent.
"""
