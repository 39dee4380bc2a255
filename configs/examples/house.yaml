# What does one more Democratic term do to a district's voting record, now and later?
# US House elections, 1948 to 1990, from Lee, Moretti and Butler (2004). `score` is the member's
# ADA rating: higher is more liberal.
design: dynamic_threshold
data: {dataset: house}
columns:
  unit: [state, district]
  period: year              # every second year; redistricting years are absent
  running: demvoteshare
  outcome: score
cutoff: 0.5
treated: above
discount: [0.8, 0.5, 1]
cutoffs: auto               # had winning taken another share of the vote
method:
  duplicates: mean          # most terms have two ratings
