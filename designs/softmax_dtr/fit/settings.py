"""The spec's `method` as the estimator takes it."""

from rdx.configs.designs.softmax_dtr import RegimeSpec
from rdx.estimators.softmax_dtr.problem import Settings, Trees

PAPER_EXPONENT = 0.26
FOREST_FOLDS = 5


def settings_of(spec: RegimeSpec, units: int, jobs: int) -> Settings:
    """The settings for a fit to this many units."""
    method = spec.method
    automatic_folds = FOREST_FOLDS if method.learner == "forest" else 1
    named_betas = {"auto": None, "paper": units**PAPER_EXPONENT}
    return Settings(
        learner=method.learner,
        blip_form=method.blip_form,
        folds=automatic_folds if method.folds == "auto" else method.folds,
        beta=named_betas[method.beta] if isinstance(method.beta, str) else method.beta,
        trim=method.trim,
        leverage=method.leverage,
        regress_terms=method.centering == "regression",
        trees=Trees(method.trees, method.min_leaf, method.max_depth, method.column_share),
        seed=spec.seed,
        jobs=jobs,
    )
