- &richer
  release: 0.2.0
  says: >-
    The control function now allows for varying effects and a changing spread, and the curves for
    more functions of the covariates, where the data ask for it.
  when: {method.estimator: auto}
  keys: {method.control: residual, method.adjustment: basic}
- {<<: *richer, when: {method.estimator: control_function}}
- {<<: *richer, when: {method.estimator: additive_iv}}
- release: 0.2.0
  says: >-
    Sieve IV now leads where neither older curve stands, a rough curve gets a finer smoother, and
    many instruments are left out of their own first stage.
- release: 0.2.0
  says: >-
    With over 100,000 rows, the additive IV curve learns its weighting from a part of them, which is
    quicker and moves the last digits.
- release: 0.3.0
  says: >-
    `jive` is now exactly UJIVE, with exact leverages and without the rows of leverage 1. With many
    instruments and several fixed effects, it was biased.
  when: {columns.instruments: "*"}
  moves: [jive, many_instruments]
- release: 0.3.0
  says: The Anderson-Rubin row of `liml` now has its own estimate, and not that of 2SLS.
  when: {columns.instruments: "*"}
  moves: [liml]
- release: 0.3.0
  says: >-
    `adjustment` now tests for what a search still misses, and `leverage` only notes a few weak
    doses among the default ones.
  moves: [adjustment, leverage]
- release: 0.3.0
  says: A term that a search finds in a covariate with tied values no longer turns on rounding.
  when: {columns.covariates: "*"}
- release: 0.3.0
  says: A best dose is now named only if the data show that the curve is not flat.
  moves: [best_dose]
- release: 0.3.0
  says: >-
    A curve no longer leads if the instrument cannot show a bend, if its errors dwarf those of 2SLS,
    or if the hidden causes' weight changes with the instrument. Rare outcomes no longer refine it.
  when: {method.estimator: auto}
- release: 0.3.0
  says: >-
    With over 40,000 rows, a curve's form is chosen on a part of them. With over 100,000, the binned
    curves and the control function are fitted only if they may lead, or are named or tuned.
- release: 0.3.0
  says: Sieve IV is no longer reported where the instrument is too weak for it, unless it is named.
  when: {columns.instruments: "*"}
  moves: [npiv]
