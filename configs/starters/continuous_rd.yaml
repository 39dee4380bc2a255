# The mean outcome at each dose, when the distribution of the dose jumps at a cutoff.
design: continuous_rd
data: data.csv              # relative to this file

columns:
  running: running          # what is compared with the cutoff
  treatment: dose           # a number with many values
  outcome: outcome
  # covariates: [age]       # fixed before the dose; they narrow the intervals
  # cluster: school         # if rows come in related groups

cutoff: 0
at_cutoff: above            # or below: the side of rows exactly at the cutoff

doses: auto                 # or a list, or {from: 0.2, to: 1.8, count: 17}
# contrasts: [[0.5, 1.5]]   # the effect of moving everyone from one dose to the other
direction: maximize         # or minimize: which outcome makes a dose the best

method:
  degree: 2                 # 1 is a straight line; for a spline, use `knots: 4` instead
  bandwidth: auto           # or a distance from the cutoff
