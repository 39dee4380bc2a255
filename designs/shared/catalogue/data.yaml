missing_code:
  means: A value far from the rest of its column, such as 99999 or -9, looks like a code for a blank.
  remedy: List it under `data.missing`, or give the column the type `number` if it is real.
not_computable:
  means: A column of `data.derive` is blank where its operation has no value, as the log of 0 has none.
  remedy: Check that leaving those rows out does not select on the outcome.
rounded_to_cutoff:
  means: Running values missed the cutoff by a rounding error, and were taken to be at it.
  remedy: Check that the rule treated them so, and round the column.
heap_at_cutoff:
  means: Far more rows sit exactly at the cutoff than at the values beside it.
  remedy: Check which side the spec puts them on, and compare a fit with a `donut`.
infinite_running:
  means: The running variable is infinite in some rows, which count as blank.
  remedy: Correct them, or list them under `data.missing`.
unclear_clock:
  means: The file leaves open which zone's clock its times are on, and that can move rows across a date.
  remedy: Set `data.timezone`.
unclear_century:
  means: Two-digit years were read as years that are yet to come.
  remedy: Set `data.latest_year`.
