"""The words and figures of `design: softmax_dtr`."""

from rdx.designs.shared.sampling_checks import sampling_sentence
from rdx.designs.softmax_dtr.figures.charts import charts
from rdx.designs.softmax_dtr.summary.words import measure_name
from rdx.reports.presentation import Presentation
from rdx.reports.result import FitRecord
from rdx.reports.text import listed

_LEARNERS = {
    "ridge": "a regression on the history with ridge-penalised hinges and pairwise products",
    "linear": "a linear regression on the history",
    "forest": "a random forest on the history",
}
_INTERVALS = {
    "bracket": (
        "Estimates are the midpoint of two passes: one with the maximum over actions, which errs "
        "high near ties, and one with a softmax less its estimated optimism, which errs low. "
        "Intervals use the larger standard error and allow for a bias of half the distance "
        "between the passes (Armstrong and Kolesár 2020)."
    ),
    "softmax": "The maximum over actions was replaced by a softmax, with normal intervals.",
    "hard_max": "Intervals are normal ones around the plug-in maximum over actions.",
}


def _assumptions(result: FitRecord) -> list[str]:
    stages, outcome = result.spec["stages"], result.spec["columns"]["outcome"]
    chosen = [str(t) for t, stage in enumerate(stages, start=1) if not stage["propensity"]]
    assumptions = [
        f"At {'stage' if len(chosen) == 1 else 'stages'} {', '.join(chosen)}, nothing outside the "
        f"history affected both the action and {outcome}. Randomisation would ensure this."
        if chosen
        else "Actions were assigned with the stated probabilities, and by nothing else.",
        "Every column in a stage's history and blip was measured before that stage's action.",
        "Each action's effect has about the fitted form, also where few took it.",
        f"One unit's actions do not change another's {outcome}.",
    ]
    if any(warning["code"] == "dropout" for warning in result.warnings):
        assumptions.append("Leaving the study depended only on what had been recorded until then.")
    if result.spec.get("horizon"):
        assumptions.append(
            "Censoring depended only on the first stage's history and action, and on those of "
            "later stages that all units reached at the same time."
        )
    return assumptions


def _methods(result: FitRecord) -> str:
    spec, folds = result.spec, result.tuning["folds"]
    method, count = spec["method"], len(spec["stages"])
    known = [bool(stage["propensity"]) for stage in spec["stages"]]
    model = "a random forest" if method["learner"] == "forest" else "a multinomial logit"
    propensities = f"estimated by {model}"
    if any(known):
        propensities = (
            "known" if all(known) else f"known at some stages and otherwise {propensities}"
        )
    sentences = [
        f"We estimated the regime over {count} {'stage' if count == 1 else 'stages'} that "
        f"{spec['direction']}s the {measure_name(spec)}, by G-estimation of "
        "linear blip functions (Robins 2004) with the softmax smoothing of Chen, Austern and "
        "Syrgkanis (2023).",
        f"Outcomes were adjusted by {_LEARNERS[method['learner']]}"
        + (f", cross-fitted in {folds} folds" if folds > 1 else "")
        + f", and propensities were {propensities}.",
        _INTERVALS[method["interval"]],
        "Standard errors carry each stage's estimation error into the earlier stages.",
        sampling_sentence({**spec, "columns": {**spec["columns"], "unit": []}}),
    ]
    if flexible := [
        str(s["stage"]) for s in result.tuning["stages"] if s.get("blip_form") == "flexible"
    ]:
        sentences.append(
            f"At stage {listed(flexible)}, products, steps and hinges were added to the blip by a "
            "forward search, and its coefficients' intervals do not allow for that search."
        )
    if any(row["term"] == "rule_value" for row in result.findings.estimates):
        sentences.append(
            "The fitted rule was valued by cross-validation, with doubly robust terms."
        )
    if spec.get("contrasts"):
        sentences.append(
            "Contrasts were estimated by augmented inverse-propensity weighting (Murphy, van der "
            "Laan and Robins 2001), which does not rely on the blip's form."
        )
    if spec.get("budgets"):
        sentences.append(
            "Budgets were shared out by gain per unit of spending and valued by cross-validation, "
            "and the ranking was tested by the AUTOC (Yadlowsky and others 2021), each fold being "
            "ranked by a fit to the folds before it."
        )
    if method.get("tree_depth"):
        sentences.append(
            f"A tree of depth {method['tree_depth']} was fitted to doubly robust scores (Athey and "
            "Wager 2021), and valued by cross-validation."
        )
    if "survival" in result.findings.tables:
        sentences.append(
            "Censored times entered through doubly robust pseudo-outcomes (Rubin and van der Laan "
            "2007), from Cox models of the event and of censoring within each last action."
            + " Units censored before their last action were allowed for by inverse probability "
            "weights."
            * (count > 1)
            + " The risk of the event is its cumulative incidence, with the competing event left "
            "as it is." * bool(spec["columns"]["competing"])
        )
    elif spec.get("horizon"):  # A result of release 0.2.
        sentences.append("Censoring was allowed for by inverse probability weights.")
    if any(warning["code"] == "dropout" for warning in result.warnings):
        sentences.append("Complete units were weighted by their inverse probability of staying.")
    if any(stage["cost"] for stage in spec["stages"]):
        sentences.append("Outcomes are net of the actions' costs.")
    if method["trim"]:
        sentences.append(
            f"Regimes could not use actions with a propensity under {method['trim']:g}."
        )
    return " ".join(sentences)


PRESENTATION = Presentation(
    title="Best treatment regime",
    keys=("regime", "stage", "action", "feature"),
    terms={
        "contrast": "the value of the regime named first, less that of the one after `vs`",
        "risk_ratio": "the risk under one regime over that under another; the p-value tests 1",
        "competing_contrast": "the same contrast, in the risk of the competing event",
        "value": "the mean outcome if every unit followed a regime",
        "gain": "how much better the best regime does than another",
        "rule_value": "the mean outcome under the fitted rule, on units that did not train it",
        "rule_gain": "how much better the fitted rule does than another regime, on such units",
        "tree_value": "the mean outcome under the fitted tree, on units that did not train it",
        "tree_gain": "how much better the fitted tree does than another regime, on such units",
        "autoc": "how much more an action helps the units ranked first than all; 0 is chance",
        "stage_gain": "a stage's part in the best regime's gain over observed practice",
        "blip": "a coefficient of an action's effect over the baseline, if later actions are best",
    },
    questions={
        "doubly_robust": "How do two regimes compare, whatever the form of the actions' effects?",
        "softmax": "What would the best regime achieve, tailoring each action to the history?",
        "observed": "What did the actions that were actually taken achieve?",
        "held_out": "What would the rule that was fitted achieve?",
        "rule": "What would your own rule achieve?",
        "fixed": "What would giving everyone the same actions achieve?",
    },
    intervals={
        "bracket": "Holds whether or not actions tie. Use this one.",
        "softmax": "The interval of Chen, Austern and Syrgkanis, which can miss near ties.",
        "hard_max": "The usual interval, which is too hopeful when actions nearly tie.",
        "conventional": "For a regime that is not chosen from the data, where ties do not matter.",
    },
    assumptions=_assumptions,
    methods=_methods,
    references=(
        "Chen, Q., Austern, M. and Syrgkanis, V. (2023). Inference on optimal dynamic policies "
        "via softmax approximation.",
        "Robins, J. M. (2004). Optimal structural nested models for optimal sequential decisions. "
        "Proceedings of the Second Seattle Symposium in Biostatistics, 189-326.",
        "Murphy, S. A., van der Laan, M. J. and Robins, J. M. (2001). Marginal mean models for "
        "dynamic regimes. Journal of the American Statistical Association, 96, 1410-1423.",
        "Rubin, D. and van der Laan, M. J. (2007). A doubly robust censoring unbiased "
        "transformation. International Journal of Biostatistics, 3(1), article 4.",
        "Yadlowsky, S., Fleming, S., Shah, N., Brunskill, E. and Wager, S. (2021). Evaluating "
        "treatment prioritization rules via rank-weighted average treatment effects.",
        "Athey, S. and Wager, S. (2021). Policy learning with observational data. Econometrica, "
        "89, 133-161.",
        "Armstrong, T. B. and Kolesár, M. (2020). Simple and honest confidence intervals in "
        "nonparametric regression. Quantitative Economics, 11, 1-39.",
    ),
    charts=charts,
)
