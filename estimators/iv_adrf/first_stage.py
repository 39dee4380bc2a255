"""The least-squares regression of the dose on the instruments and covariates."""

from dataclasses import dataclass

import numpy as np

from rdx.estimators.arrays import Floats, Ints
from rdx.estimators.inference.wald import wald
from rdx.estimators.iv_adrf.sample import Sample, standardised
from rdx.estimators.linalg import pseudo_inverse

INSTRUMENT_DF = 3
WEAK_F = 10.0


@dataclass(frozen=True)
class FirstStage:
    """A = F pi + v for a standardised A, with F = (spline of Z, 1, B)."""

    instruments: Floats
    controls: Floats
    inverse: Floats
    """(F'F / n)^-1. Row i's influence on pi is `inverse` F_i v_i."""
    residual: Floats
    f_statistic: float
    """The robust Wald statistic of the instruments' columns, over their number."""

    def columns(self, rows: Ints) -> Floats:
        """These rows of F."""
        return np.hstack([self.instruments[rows], self.controls[rows]])


def fit_first_stage(sample: Sample) -> FirstStage:
    """The first stage, with splines in the instruments and the covariates."""
    n, controls, dose = sample.n, sample.controls, standardised(sample.dose)
    instruments = sample.instrument_basis(INSTRUMENT_DF)
    # Orthonormal to the controls and each other, so that redundant columns are not tested.
    partialled = controls @ (pseudo_inverse(controls.T @ controls)[0] @ (controls.T @ instruments))
    instruments -= partialled
    values, vectors = np.linalg.eigh(instruments.T @ instruments / n)
    instruments = instruments @ (vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9]))
    k, (control_inverse, rank) = instruments.shape[1], pseudo_inverse(controls.T @ controls / n)
    inverse = np.eye(k + controls.shape[1])
    inverse[k:, k:] = control_inverse
    effect = instruments.T @ dose / n
    residual = dose - instruments @ effect - controls @ (control_inverse @ (dose @ controls) / n)
    f_statistic = 0.0
    if k and n > k + rank and residual.std() < 1e-7:
        # The instruments fix the dose, and what is left is rounding error.
        residual, f_statistic = np.zeros(n), np.inf
    elif k and n > k + rank:
        scores = sample.mean(lambda r: instruments[r] * residual[r, None])
        f_statistic = wald(effect, scores.covariance * (n - 1) / (n - k - rank)).statistic / k
    return FirstStage(instruments, controls, inverse, residual, f_statistic)
