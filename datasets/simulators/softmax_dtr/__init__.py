"""Simulated trials and observational studies with a known best regime."""

from rdx.datasets.simulators.softmax_dtr.discrete import Chain, Smart
from rdx.datasets.simulators.softmax_dtr.hard import Distorted, Mortality, Shapes
from rdx.datasets.simulators.softmax_dtr.paper import Paper

__all__ = ["Chain", "Distorted", "Mortality", "Paper", "Shapes", "Smart"]
