"""Users' files as typed columns, simulators that know their truth, and real example data."""

from rdx.datasets.limits import spare_address_space

spare_address_space()
