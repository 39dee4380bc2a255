"""Users' files as typed columns, simulators that know their truth, and real example data."""
