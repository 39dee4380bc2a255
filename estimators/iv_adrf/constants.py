"""The constants that several of the IV estimators share, each with its reason."""

SEVERAL_INSTRUMENTS = 5
"""Convention. With fewer instruments, 2SLS leads however weak they are, with its Anderson-Rubin
set; that set has too little power with many."""
F_PER_INSTRUMENT = 16
"""Derived. The bias of 2SLS is up to sqrt(k / F) standard errors, which matters from a quarter."""
CLUSTERS_PER_MOMENT = 3
"""Tuned. With fewer clusters than this for each moment, a Wald statistic is far from chi-square."""
MATERIAL_BIAS = 0.25
"""Derived. A bias of this many standard errors costs a 95% interval 0.7 points of coverage."""
