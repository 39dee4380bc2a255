model_left_out:
  means: One of the spec's outcomes or variants could not be fitted. The others were.
  remedy: Follow the message, or remove that outcome or variant.
joint_balance:
  means: Taken together, the columns under `columns.balance` differ where treatment cannot reach.
  remedy: Read the table `balance`, and compare a fit with the unbalanced columns as covariates.
balance_left_out:
  means: A column under `columns.balance`, or a level of it, has too few rows or does not vary.
  remedy: Remove it, or merge rare levels.
