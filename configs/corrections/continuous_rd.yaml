- release: 0.2.0
  says: >-
    The bandwidth and intervals now allow for a bias estimated from the data, a spline may bend
    at its ends, and ranks within a floor or ceiling of the dose are pooled on both sides.
  keys: {method.bias: half_se}
- release: 0.2.0
  says: The density check is now the test of Cattaneo, Jansson and Ma.
  keys: {method.density: histogram}
- &net
  release: 0.3.0
  says: The bandwidth and the bias bound now come from the outcome net of covariates.
  when: {columns.covariates: "*"}
- {<<: *net, when: {columns.absorb: "*"}}
- release: 0.3.0
  says: >-
    The Wald ratio, the effects by rank and a straight line's Anderson-Rubin set now allow for a
    bias estimated from the data, where they assumed half a standard error.
  moves: [2sls, quantile_late, anderson_rubin]
- release: 0.3.0
  says: A best dose is now named only if the data show that the curve is not flat.
  moves: [best_dose]
- release: 0.3.0
  says: >-
    Doses in a gap among the data now have no estimate, and two clumps of doses give one contrast
    and no best dose. The checks also test a category's first level.
- release: 0.3.0
  says: With tied doses at a floor or ceiling, the result no longer turns on the order of the rows.
