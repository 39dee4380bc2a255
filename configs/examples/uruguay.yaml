# Did a cash transfer raise support for the government? An ordinary RD with one period, in which
# households below the income cutoff were treated. From Manacorda, Miguel and Vigorito (2011).
design: dynamic_threshold
data: {dataset: uruguay}
columns:
  running: Income_Centered
  outcome: Support
cutoff: 0
treated: below
method:
  bandwidth: 0.01
  vce: cr0
