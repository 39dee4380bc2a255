cutoff_slope:
  means: The slope of the curve over `cutoffs` disagrees with the assumption-free estimate.
  remedy: Rely on the headline, or add what carries the effect to `covariates`.
cutoff_replay:
  means: Replaying the present rule misses the totals of units with different pasts.
  remedy: Add the units' lasting differences to `covariates`.
cutoff_range:
  means: A candidate is beyond the data, or over a standard deviation from the present cutoff.
  remedy: "Use `cutoffs: auto`."
cutoff_bends:
  means: The outcome or the next state curves sharply, so the effect may too.
  remedy: Trust only the nearest candidates.
cutoff_unassessed:
  means: Units stop being assessed on one side only, and their outcomes follow their last score.
  remedy: Trust only the nearest candidates.
