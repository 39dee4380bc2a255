- release: 0.2.0
  says: >-
    Intervals now allow for a bias estimated from the data, since the half of a standard error
    that was assumed covered as little as 72% where the outcome bends.
  keys: {method.bias: half_se}
- release: 0.2.0
  says: The automatic bandwidth now allows for bends that noise hides, and may fit a quadratic.
  when: {method.bandwidth: auto}
  keys: {method.bandwidth: dynmpe}
- release: 0.2.0
  says: The density check is now the test of Cattaneo, Jansson and Ma.
  keys: {method.density: histogram}
- release: 0.3.0
  says: >-
    A jump that curvature would swamp in the effect's window now has a window of its own, and the
    check of strength agrees with the interval of the jump in treatment.
  moves: [_jump, _gradient, strength]
- release: 0.3.0
  says: >-
    Where curvature clearly inflates the jump in treatment, the effect's interval now allows for
    that too.
- release: 0.3.0
  says: >-
    The tables `lags` and `cellini` now give each lag's effect from the rows that reach it, where
    periods past the end counted as zero, and each lag has its own bound on the bias.
    The table `lag_shares` has the earlier `lags`.
  when: {columns.period: "*"}
  moves: [lags, cellini, lag_shares]
- release: 0.3.0
  says: The interval of the row `cellini` now allows for the skew of a ratio, as the headline's does.
  when: {columns.period: "*", method.bias: estimated}
  moves: [cellini]
- release: 0.3.0
  says: >-
    A panel's bandwidth and bias bound now allow for curvature that shows in this period's outcome
    or the next, and that noise hides in their sum.
  when: {columns.period: "*", method.bias: estimated}
- release: 0.3.0
  says: >-
    The curve over `cutoffs` now allows for treatment changing who is assessed next, and names no
    best cutoff where a check rejects its model. It no longer moves with the order of the rows,
    and each row's error counts in its own `second_cluster`. The check `cutoff_replay` allows for
    units with different numbers of rows, and ignores totals that the state fits exactly.
  when: {columns.period: "*", cutoffs: "*"}
  moves: [cutoff_]
- release: 0.3.0
  says: >-
    The check of balance now tests a category's first level too, and the check of density no longer
    takes a gap in the scores for sorting.
  moves: [balance, density]
- release: 0.3.0
  says: >-
    When all the rows of the baseline `first_period` are in one `second_cluster`, it is clustered in
    the first way alone. Its standard error was about half as large, with one degree of freedom.
  when: {columns.second_cluster: "*"}
- release: 0.3.0
  says: Where a jump is exact, its gradient no longer gets a vast interval from rounding error.
  moves: [outcome_gradient, treatment_gradient]
