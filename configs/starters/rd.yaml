# An ordinary regression discontinuity. Run it with: rdx fit spec.yaml
design: rd
data: data.csv              # relative to this file

columns:
  running: score            # what the rule compares with the cutoff
  outcome: outcome
  # treatment: treated      # if the rule is not always followed
  # covariates: [age, sex]  # fixed before treatment
  # cluster: school         # if rows are related
  # absorb: [district]      # fixed effects

cutoff: 0
treated: at_or_above        # or above, at_or_below, below
# donut: 0.01               # leave out rows closer than this to the cutoff

# Everything under `method` is optional.
method:
  bandwidth: auto           # or a distance from the cutoff, or [below, above]
  # derivative: 1           # a kink design
  # interval: honest        # with `curvature`, a bound on the second derivative
  # preset: rdrobust        # that package's numbers; remove `bandwidth` too
