- release: 0.2.0
  says: A stage's blip may now bend, where that does better on held-out units.
  keys: {method.blip_form: linear}
- release: 0.2.0
  says: >-
    Where propensities are estimated and the ridge clearly misses part of the outcome, more terms
    are adjusted for. The interval for a risk now allows for rare events.
