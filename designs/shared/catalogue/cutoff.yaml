density:
  means: The running variable's density jumps at the cutoff, as it would if units sorted.
  remedy: Find out how it is recorded, and refit with a `donut`.
balance:
  means: A variable fixed before treatment jumps at the cutoff. In a regime, the actions disagree with the given `propensity`.
  remedy: Look for sorting or another rule. In a regime, correct `propensity` or remove it.
strength:
  means: The treatment barely jumps at the cutoff.
  remedy: Rely on the Anderson-Rubin set.
bandwidth_widened:
  means: The bandwidth held too few rows, values or bins, and was widened.
  remedy: Compare the `robust` interval, or raise `method.bandwidth`.
bandwidth_sweep:
  means: The estimate moves with the bandwidth by more than chance.
  remedy: Lower `method.bandwidth`, and report the sweep.
markov:
  means: The Markov estimate differs from the assumption-free one.
  remedy: "Use `adjust: history`, or add the missing state to `covariates`."
no_noise:
  means: The outcome is fitted exactly, so the interval has no width.
  remedy: Check that it is not computed from another column.
short_panel:
  means: The panel is too short for an infinite horizon at this discount.
  remedy: "Lower `discount`, or use `horizon: finite`."
incomplete_panel:
  means: Outcomes are blank, or units miss periods or leave early.
  remedy: "If absence means zero, set `method.missing_outcome: zero`."
blank_treatments:
  means: The treatment is blank in rows that were assessed.
  remedy: If a blank means untreated, write 0.
blank_covariates:
  means: Rows with a blank covariate were kept, with its mean and a flag.
  remedy: Fill them in to regain precision.
attrition:
  means: Who is followed into the next period changes at the cutoff.
  remedy: "Compare `method.missing_outcome: zero` and `drop_unit`."
agreement:
  means: Treatment is lower on the side that `treated` names.
  remedy: Check `treated`.
placebo:
  means: The outcome jumps at a false cutoff.
  remedy: Look at the binned plot, and try a smaller bandwidth.
donut:
  means: The estimate hangs on the rows nearest the cutoff.
  remedy: Look for heaping or sorting, and report both estimates.
baseline_unavailable:
  means: A baseline cannot be estimated within the bandwidth.
  remedy: Raise `method.bandwidth` if you need it.
robust_unavailable:
  means: The window holds too few rows for the `robust` interval.
  remedy: Raise `method.bandwidth`.
cutoff_left_out:
  means: One of several cutoffs has too few rows near it for an estimate of its own.
  remedy: Nothing, unless you want its rows out of the pooled estimate too.
serial_correlation:
  means: Errors at neighbouring values of the running variable are correlated, as in a time series.
  remedy: Name the running variable under `columns.time`.
shared_score:
  means: Rows that share a value of the running variable share their errors too.
  remedy: Name the group under `columns.cluster`.
rounding:
  means: The running variable moves in steps, and the estimate would differ if it was rounded down.
  remedy: "Say how it was rounded under `rounded`, or set `rounded: none`."
gap_at_cutoff:
  means: No row lies next to the cutoff, so the estimate extrapolates across a gap.
  remedy: Find out why those rows are missing.
jump_at_kink:
  means: In a kink design, the outcome or the treatment also jumps.
  remedy: Remove `method.derivative` to estimate the jump.
stray_period:
  means: A few rows have a period that lies far from all the others.
  remedy: Correct them if they are mistyped.
period_order:
  means: Only the alphabet says which label of `columns.after` is the later period.
  remedy: Derive a column that is 0 before the change and 1 after it.
