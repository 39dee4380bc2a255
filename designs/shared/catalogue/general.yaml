rows_dropped:
  means: Rows were left out for a blank or a zero weight, or because the estimator cannot use them.
  remedy: Correct any that are wrong, or exclude them with `data.filter`.
columns_dropped:
  means: A covariate or instrument is constant, or follows from the others.
  remedy: Remove it from the spec.
clusters:
  means: The estimate rests on too few clusters for its interval to be trusted.
  remedy: Cluster more finely if the design allows it, or use a wider window.
weights:
  means: A few rows hold so much of the weight that they decide the estimate.
  remedy: Look for errors among the largest weights, and compare a fit with them capped.
crossed_clusters:
  means: The columns under `cluster`, taken together, leave nearly every row alone.
  remedy: To cluster both ways, move one to `second_cluster`.
subgroup_left_out:
  means: A group under `by` could not be fitted or compared, or some rows have no group.
  remedy: Merge thin groups, or fill in the blanks.
repeated_rows:
  means: Rows are copies of one another, as after a merge or in stacked imputations.
  remedy: Keep one copy, or name the original row's id under `columns.cluster`.
