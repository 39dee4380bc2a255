"""The value of the key `cutoff`."""

from rdx.configs.model import Number

Cutoff = Number
