# How differently does a Democrat vote, in a district that could have gone either way?
# US House elections, 1948 to 1990, from Lee, Moretti and Butler (2004). `score` is the member's
# ADA rating: higher is more liberal.
design: rd
data: {dataset: house}
columns:
  running: demvoteshare
  outcome: score
  cluster: [state, district]
  absorb: year
cutoff: 0.5
treated: above
