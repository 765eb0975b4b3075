"""Any process, with each rating's PD moved by a constant on the probit scale."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy import special

from migrato.arrays import Floats
from migrato.models.process import Process


def shift_defaults(rows: Floats, shift: Floats, column: int) -> Floats:
    """Rows [..., from, to], whose other outcomes share what the default `column` leaves."""
    others = np.delete(rows, column, axis=-1)
    survived = others.sum(axis=-1, keepdims=True)
    default = special.ndtr(special.ndtri(np.minimum(rows[..., [column]], 1)) + shift[:, None])
    others *= (1 - default) / np.maximum(survived, 1e-300)
    return np.concatenate([others[..., :column], default, others[..., column:]], axis=-1)


@dataclass(frozen=True, kw_only=True)
class ShiftedProcess(Process):
    """The shift is the same in every state, as that of a threshold in Vasicek's model would be.

    The shift says what the ratings mean, so they no longer drift.
    """

    fitted: Process
    shift: Floats
    """[from]"""
    column: int

    @classmethod
    def of(cls, process: Process, shift: Floats, column: int) -> Self:
        shared = {field.name: getattr(process, field.name) for field in fields(Process)}
        if process.drifting:
            shared["loadings"] = process.loadings.copy()
            shared["loadings"][..., process.drifting] = 0
        return cls(**shared, fitted=process, shift=shift, column=column)

    def probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        rows = self.fitted.probabilities(drivers, covariates)
        return shift_defaults(rows, self.shift, self.column)

    def log_probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.probabilities(drivers, covariates))
