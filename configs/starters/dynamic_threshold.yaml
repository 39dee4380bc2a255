# A cutoff rule applied period after period. Run it with: rdx fit spec.yaml
design: dynamic_threshold
data: data.csv              # relative to this file

columns:
  unit: patient             # for a rule applied only once, use design: rd
  period: visit             # a number or a date
  running: glucose          # what the rule compares with the cutoff
  outcome: health
  # treatment: treated      # if the rule is not always followed
  # covariates: [age, sex]  # known before each period's treatment
  # cluster: clinic         # if units are related

cutoff: 110
treated: at_or_above        # or above, at_or_below, below
discount: [0.8, 1]          # what the next period is worth; the first is the headline
# cost: 1.5                 # of one treatment, in units of the outcome

# Everything under `method` is optional.
method:
  bandwidth: auto           # or a distance from the cutoff
  adjust: history           # or none; or markov, which assumes more and is more precise
  # duplicates: mean        # average repeated rows of one unit and period
  # spacing: visit          # for irregular dates: each row is the next period
