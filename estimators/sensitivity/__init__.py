"""Bounds on an estimate when an assumption fails by a given amount. See docs/sensitivity.md."""
