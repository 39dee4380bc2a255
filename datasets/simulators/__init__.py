"""Simulators that know their exact truth, in one module for each design."""
