paper_bias:
  means: The paper's estimator has a smoothing bias that its intervals ignore.
  remedy: Prefer `rank_gmm`.
bootstrap_failures:
  means: Some bootstrap draws could not be fitted.
  remedy: Raise `method.bandwidth`.
weak_doses:
  means: The cutoff does not shift the dose in part of the reported range.
  remedy: Set `doses` to leave that range out.
spread_floor:
  means: The outcome's fitted spread nearly vanishes at some dose.
  remedy: "Compare `method.interaction: false`, or take logarithms."
tied_doses:
  means: Many rows share one dose, so their ranks are unknown.
  remedy: Compare `2sls`, which needs no ranks.
discrete_outcome:
  means: The outcome has few values, and the model is for a continuous one.
  remedy: "Set `method.interaction: false`."
model_fit:
  means: The curve does not account for the outcome's jump at every rank.
  remedy: Try a more flexible curve and a smaller bandwidth.
rank_similarity:
  means: Units of one rank in the dose differ in a covariate across the cutoff.
  remedy: Fit similar groups apart.
dose_gap:
  means: No row near the cutoff has a dose in part of the reported range.
  remedy: Compare doses on either side of the gap.
