# The mean outcome at each dose, when the dose is confounded and an instrument moves it.
design: iv_adrf
data: data.csv              # relative to this file

columns:
  outcome: outcome
  treatment: dose           # a number
  instruments: [instrument] # they move the dose, and reach the outcome only through it
  covariates: [covariate]   # given these, the instruments are as good as random
  # cluster: school         # if rows come in related groups

doses: auto                 # or a list, or {from: -0.8, to: 0.8, count: 17}
# contrasts: [[0, 0.5]]     # the effect of moving everyone from one dose to the other
direction: maximize         # or minimize: which outcome makes a dose the best

method:
  estimator: auto           # the model that the data support; or 2sls, for the standard table alone
