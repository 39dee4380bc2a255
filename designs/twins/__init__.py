"""Twins: simulators fitted to a user's data, whose truth is known.

The module named after each design has a `fit_twin`. The rest is what they share.
"""
