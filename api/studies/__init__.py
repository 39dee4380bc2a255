"""The parts of a Monte Carlo study. `rdx.api.study` puts them together."""
