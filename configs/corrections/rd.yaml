- &net
  release: 0.3.0
  says: >-
    The honest interval now takes its curvature and bandwidth from the outcome net of covariates
    and fixed effects.
  when: {method.interval: honest, columns.covariates: "*"}
- {<<: *net, when: {method.interval: honest, columns.absorb: "*"}}
- release: 0.3.0
  says: >-
    A jump that curvature would swamp in the effect's window now has a window of its own, and the
    check of strength agrees with the interval of the jump in treatment.
  when: {columns.treatment: "*"}
  moves: [outcome_jump, treatment_jump, strength]
- release: 0.3.0
  says: >-
    Where curvature clearly inflates the jump in treatment, the effect's interval now allows for
    that too.
  when: {columns.treatment: "*"}
- release: 0.3.0
  says: >-
    The check of balance now tests a category's first level too, and the check of density no longer
    takes a gap in the scores for sorting.
  moves: [balance, density]
- release: 0.3.0
  says: >-
    The curve over `cutoffs` no longer moves in its late digits with the order of the rows, and
    whole scores on the edge of a bin no longer fall on either side by rounding.
  when: {cutoffs: "*"}
  moves: [cutoff_, effect_derivative]
