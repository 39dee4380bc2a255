"""Fit a prepared sample, and gather what it shows."""

from typing import Any

from rdx.api.design import Run
from rdx.api.designs.softmax_dtr.checks import add_checks, dropped_columns
from rdx.api.designs.softmax_dtr.estimates import estimate_records
from rdx.api.designs.softmax_dtr.model import stored_model
from rdx.api.designs.softmax_dtr.sample import Sample
from rdx.api.designs.softmax_dtr.stage_fit import StageFit
from rdx.api.designs.softmax_dtr.support import require_enough_takers
from rdx.api.designs.softmax_dtr.tables import tables
from rdx.api.designs.softmax_dtr.wording import summary
from rdx.configs.designs.softmax_dtr import RegimeSpec
from rdx.estimators.softmax_dtr.fit import RegimeFit, fit_regime
from rdx.estimators.softmax_dtr.problem import Settings, Trees
from rdx.reports.findings import Findings

PAPER_EXPONENT = 0.26
FOREST_FOLDS = 5


def estimate(spec: RegimeSpec, sample: Sample, run: Run) -> Findings:
    """The best regime, its value, and the checks."""
    settings = _settings(spec, len(sample.problem.outcome), run.jobs)
    fit = fit_regime(
        sample.problem,
        settings,
        headline=spec.method.interval,
        regimes=sample.regimes,
        sweep=run.describe,
    )
    hard = fit.ends["hard_max"][0]
    stages = [
        StageFit(own, fit.induction.equations[t], fit.rule(t), hard.steps[t], sample.problem.groups)
        for t, own in enumerate(sample.stages)
    ]
    for stage in stages:
        require_enough_takers(stage)
    findings = Findings(estimates=estimate_records(spec, sample, fit))
    findings.tuning = {"folds": settings.folds, "stages": [_tuning(s, fit) for s in stages]}
    add_checks(findings, spec, sample, fit, stages)
    if run.describe:
        findings.summary = summary(spec, sample, findings.estimates, stages)
        findings.tables = tables(sample, fit, stages, spec.level)
        findings.model = stored_model(spec, sample, stages)
    return findings


def _settings(spec: RegimeSpec, units: int, jobs: int) -> Settings:
    method = spec.method
    automatic_folds = FOREST_FOLDS if method.learner == "forest" else 1
    named_betas = {"auto": None, "paper": units**PAPER_EXPONENT}
    return Settings(
        learner=method.learner,
        folds=automatic_folds if method.folds == "auto" else method.folds,
        beta=named_betas[method.beta] if isinstance(method.beta, str) else method.beta,
        trim=method.trim,
        leverage=method.leverage,
        regress_terms=method.centering == "regression",
        trees=Trees(method.trees, method.min_leaf, method.max_depth, method.column_share),
        seed=spec.seed,
        jobs=jobs,
    )


def _tuning(stage: StageFit, fit: RegimeFit) -> dict[str, Any]:
    smoothing = fit.smoothing(stage.number - 1)
    return {
        "stage": stage.number,
        "baseline": stage.actions[0],
        "beta": smoothing.beta if smoothing else None,
        "penalty": stage.equation.smoother.penalty,
        **dropped_columns(stage),
    }
