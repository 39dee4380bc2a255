"""The design `softmax_dtr`: the best treatment regime, its value, and recommendations."""

from dataclasses import replace
from functools import partial
from typing import Any

from rdx.configs.designs.softmax_dtr import RegimeSpec
from rdx.datasets.simulators.softmax_dtr import Chain, Distorted, Mortality, Paper, Shapes, Smart
from rdx.designs.shared.design import Design, Predictor, Run
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.sensitivity import add_sensitivity
from rdx.designs.softmax_dtr.checks.balance import balance_records, check_weighted_balance
from rdx.designs.softmax_dtr.checks.diagnostics import add_checks, dropped_columns
from rdx.designs.softmax_dtr.checks.validity import check_followers, require_enough_takers
from rdx.designs.softmax_dtr.fit.advice import verdict_of
from rdx.designs.softmax_dtr.fit.following import following
from rdx.designs.softmax_dtr.fit.memory import level_bytes, option_bytes
from rdx.designs.softmax_dtr.fit.recommend import model_columns, recommend
from rdx.designs.softmax_dtr.fit.regimes import Regimes
from rdx.designs.softmax_dtr.fit.settings import settings_of
from rdx.designs.softmax_dtr.fit.stage import StageFit, stage_fits
from rdx.designs.softmax_dtr.fit.targeting import budget_curve, rankings
from rdx.designs.softmax_dtr.prepare.sample import RegimeSample, prepare
from rdx.designs.softmax_dtr.records.contrasts import contrast_records, survival_records
from rdx.designs.softmax_dtr.records.estimates import beside_headline, best_value, estimate_records
from rdx.designs.softmax_dtr.records.model import stored_advice, stored_model, stored_path
from rdx.designs.softmax_dtr.records.tables import tables
from rdx.designs.softmax_dtr.records.targeting import (
    autoc_record,
    budget_records,
    ranking_records,
    tree_lines,
    tree_records,
)
from rdx.designs.softmax_dtr.sensitivity import weigh
from rdx.designs.softmax_dtr.summary.finding import summary
from rdx.designs.softmax_dtr.summary.methods import PRESENTATION
from rdx.designs.softmax_dtr.summary.targeting import budget_paragraph, tree_paragraph
from rdx.estimators.softmax_dtr.fit import RegimeFit, fit_regime
from rdx.estimators.softmax_dtr.tree import fit_trees


def estimate(spec: RegimeSpec, sample: RegimeSample, run: Run) -> Evidence:
    """The best regime, its value, and the checks."""
    settings = settings_of(spec, len(sample.problem.outcome), run.jobs)
    fit = fit_regime(
        sample.problem,
        settings,
        headline=spec.method.interval,
        regimes=sample.regimes,
        rules=list(sample.rules.values()),
        sweep=run.describe,
    )
    stages = stage_fits(sample, fit)
    sample = replace(sample, stages=[stage.sample for stage in stages])
    for stage in stages:
        require_enough_takers(stage)
    depth = spec.method.tree_depth
    trees, tree_value = fit_trees(fit.induction, depth) if depth else ([], None)
    regimes = Regimes(sample, fit, tree_value)
    findings = Evidence(contrast_records(sample, fit, regimes, spec.level), checked=spec.checks)
    findings.estimates += estimate_records(spec, sample, fit, regimes)
    findings.headline = regimes.contrasts[0].estimate if spec.contrasts else best_value(sample, fit)
    if areas := rankings(fit) if spec.budgets else {}:
        findings.estimates.append(autoc_record(sample, areas, spec.level))
    findings.tuning = {"folds": settings.folds, "stages": [_tuning(s, fit) for s in stages]}
    add_checks(findings, spec, sample, fit, stages)
    check_followers(findings, regimes, stages)
    balance = [balance_records(stage) for stage in stages] if run.describe or spec.checks else []
    for stage, records in zip(stages, balance if spec.checks else [], strict=False):
        check_weighted_balance(findings, stage, records, sample.problem)
    findings.model = model = stored_model(spec, sample, stages, describe=run.describe)
    if trees:
        model["tree"] = [tree_lines(*pair) for pair in zip(stages, trees, strict=True)]
    if not run.describe:
        return findings

    verdict = verdict_of(sample, regimes, findings.estimates, spec.level)
    model["advice"] = stored_advice(verdict, stages)
    findings.tables = tables(sample, fit, stages, spec.level)
    if any(balance):
        findings.tables["balance"] = [record for own in balance for record in own]
    if sample.follow_up is not None:
        findings.tables["survival"] = list(survival_records(sample, fit, regimes, spec.level))
    asked = []
    if spec.budgets:
        curve = budget_curve(spec, sample, fit)
        findings.tables["budget_curve"] = budget_records(spec, curve)
        if len(areas) > 1:
            findings.tables["ranking"] = ranking_records(sample, areas, spec.level)
        if len(stages) > 1:
            model["budget_path"] = stored_path(curve.budgeting, sample.sign)
        asked.append(budget_paragraph(spec, findings, verdict))
    if trees:
        findings.tables["tree"] = list(tree_records(stages, trees))
        asked.append(tree_paragraph(spec, findings, stages, model["tree"], verdict))
    findings.summary = summary(spec, sample, findings, stages, verdict, asked)
    add_sensitivity(findings, spec, run, partial(weigh, spec, sample, fit, regimes, findings))
    return findings


def _tuning(stage: StageFit, fit: RegimeFit) -> dict[str, Any]:
    smoothing = fit.smoothing(stage.number - 1)
    return {
        "stage": stage.number,
        "baseline": stage.actions[0],
        "blip_form": "flexible" if stage.form.flexible else "linear",
        "held_out_improvement": stage.form.improvement,
        "adjusters_added": len(stage.equation.adjusters),
        "beta": smoothing.beta if smoothing else None,
        "penalty": stage.equation.smoother.penalty,
        **dropped_columns(stage),
    }


DESIGN = Design(
    spec=RegimeSpec,
    simulators=(Paper, Smart, Chain, Shapes, Distorted, Mortality),
    prepare=prepare,
    estimate=estimate,
    presentation=PRESENTATION,
    starter={"simulate": "paper", "n": 1000, "seed": 1},
    row_bytes=0,
    option_bytes=option_bytes,
    level_bytes=level_bytes,
    predictor=Predictor(model_columns, recommend, following),
    beside=beside_headline,
)
