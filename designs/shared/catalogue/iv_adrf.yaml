first_stage:
  means: The instrument is weak.
  remedy: Rely on the Anderson-Rubin set.
instruments_agree:
  means: No one slope fits all the instruments.
  remedy: Fit each alone and compare.
additivity:
  means: The data reject the additive IV model.
  remedy: Leave `method.estimator` at `auto`.
shift:
  means: The instrument does not shift everyone's dose alike.
  remedy: Leave `method.estimator` at `auto`.
leverage:
  means: The instrument barely moves some doses. In a regime, one or two units decide part of the rule.
  remedy: Report other `doses`. In a regime, shorten `blip`.
leverage_floor:
  means: The instrument barely moves the dose at some values of the covariates.
  remedy: Keep to the groups that it moves.
censored_dose:
  means: Many doses are at an end of their range, where the control function fails.
  remedy: Leave `method.estimator` at `auto`.
outside_data:
  means: Too few rows lie near some of the doses asked for.
  remedy: Ask for doses within the data.
covariate_products:
  means: Products of covariates matter, and the headline leaves them out.
  remedy: Add them, or set `method.interactions`.
instrument_correlation:
  means: A covariate nearly determines the instruments.
  remedy: Compare another `method.learner`.
fold_seed:
  means: The curve moves with the folds' seed.
  remedy: Raise `method.folds`, or use fewer covariates.
