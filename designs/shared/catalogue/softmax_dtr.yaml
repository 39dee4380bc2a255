overlap:
  means: The rule sends units to an action that units like them seldom or never took.
  remedy: Describe them under `available`, or try `method.trim`.
action_count:
  means: Few units or clusters took an action.
  remedy: Shorten `blip`, or merge the action with another.
dropout:
  means: Some units have no outcome, and the rest are weighted to stand in for them.
  remedy: Add to `history` whatever predicts leaving.
dropout_weights:
  means: Some units had little chance of staying.
  remedy: "Compare `method.missing: drop`, or narrow the population."
trimmed:
  means: "`method.trim` bars an action for some units."
  remedy: Read the value as that of a restricted regime.
blanks_filled:
  means: Blanks in the history were filled in and flagged.
  remedy: Fill them in if whoever chose the action knew them.
eligibility_blank:
  means: A blank made some units ineligible.
  remedy: Fill it in if they faced the decision.
blip_form:
  means: Terms that the blip leaves out matter.
  remedy: "Add their columns to `blip`, or set `method.blip_form: flexible`."
blanks_by_action:
  means: Blank outcomes are far commoner after one action, as deaths would be.
  remedy: If they are deaths or cures, describe them under `ended`.
few_followers:
  means: Few units followed a regime that a contrast names.
  remedy: Compare regimes that more units followed, or that differ at fewer stages.
follow_up:
  means: Few units, or few of some kind, were followed up to the `horizon`.
  remedy: Lower the `horizon`.
event_flag:
  means: The name or label of the survival flag suggests that it is coded the other way round.
  remedy: Name a flag that is 1 for an event under `event`, and one that is 1 for a censored time under `censored`.
weighted_balance:
  means: Weighting by the estimated propensities leaves a history column unbalanced.
  remedy: Add its logarithm or square to `history`, or narrow the population.
