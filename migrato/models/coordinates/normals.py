"""Transports for normal variables, and for AR(1) paths of them.

The counts' log-likelihood of a value x is taken to be score × x − information × x² / 2. Both may
depend on other variables. The sampler then moves (x − its mean) / its sd under that likelihood,
which stays near a standard normal however the scales and the other variables move. So a value is
centred where the data pins it down, and non-centred where the data hardly sees it.

Each function takes the coordinates first, and gives the value and the terms of the log Jacobian.
"""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType

from migrato.arrays import Floats, Tensor
from migrato.models.coordinates import path_kernel
from migrato.models.dynamics import matrix_root
from migrato.models.graph.kernel import Kernel
from migrato.models.graph.triangular import cholesky, inverse_lower
from migrato.models.graph.variables import fixed


def normals(
    coordinates: Tensor, mean: Tensor, sd: Tensor, information: Tensor, score: Tensor
) -> tuple[Tensor, Tensor]:
    """Independent N(mean, sd²) values. `information` has their full shape."""
    precision = sd**-2 + information
    scale = precision**-0.5
    return (score + mean / sd**2) / precision + scale * coordinates, pt.log(scale)


def normal_vector(
    coordinates: Tensor,
    mean: Floats,
    covariance: Floats,
    information: Floats,
    estimate: Tensor,
    extra: Tensor | None = None,
) -> tuple[Tensor, Tensor]:
    """A normal vector with a known prior, which an `information` matrix puts near `estimate`.

    `extra` is what other variables add to that matrix's diagonal, or take from it.
    """
    posterior = np.linalg.inv(np.linalg.inv(covariance) + information)
    root = matrix_root(posterior)
    centre = fixed(mean) + fixed(posterior @ information) @ (estimate - fixed(mean))
    log_jacobian = fixed(np.linalg.slogdet(root)[1])
    if extra is not None:
        scale = (1 + fixed(np.diag(posterior)) * extra) ** -0.5
        coordinates, log_jacobian = scale * coordinates, log_jacobian + pt.log(scale).sum()
    return centre + fixed(root) @ coordinates, log_jacobian


class _PathsGradient(Kernel):
    function = path_kernel.paths_gradient
    output_ndims = (1, 2, 2, 2)


class _Paths(Kernel):
    function = path_kernel.paths
    output_ndims = (2, 1)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        given = [
            pt.zeros_like(output) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        return [*_PathsGradient()(*inputs, outputs[0], *given), pt.zeros_like(inputs[-1])]


def ar1_paths(
    coordinates: Tensor,
    persistence: Tensor,
    information: Tensor,
    score: Tensor,
    sd: Tensor | None = None,
    absorbed: bool = False,
) -> tuple[Tensor, Tensor]:
    """Independent stationary paths, with time along the first axis and a long-run `sd`, or one.

    `information` and `score` have their shape. `absorbed` says that an intercept takes up each
    path's level, so that the data does not see it.
    """
    if sd is not None:
        information, score = information * sd**2, score * sd
    shape = tuple(coordinates.shape)
    by_column = [part.reshape((shape[0], -1)) for part in (information, score, coordinates)]
    each = (persistence + pt.zeros_like(coordinates[0])).ravel()
    paths, log_jacobian = _Paths()(each, *by_column, fixed([absorbed]))
    if sd is None:
        return paths.reshape(shape), log_jacobian
    scales = pt.log(sd) + pt.zeros_like(coordinates[0])
    return paths.reshape(shape) * sd, log_jacobian.sum() + shape[0] * scales.sum()


def correlated_ar1_paths(
    coordinates: Tensor,
    persistence: Tensor,
    information: Tensor,
    score: Tensor,
    root: Tensor,
    absorbed: bool = False,
) -> tuple[Tensor, Tensor]:
    """As `ar1_paths`, for [period, series] whose long-run covariance has the lower Cholesky `root`.

    They are mixed from independent paths, by the matrix that would whiten an average period alone.
    An absorbed level has its prior and nothing more, so it is mixed by `root`.
    """
    periods, whitening = coordinates.shape[0], inverse_lower(root)
    usual = pt.eye(root.shape[0]) * information.sum(axis=0) / periods
    mixing = inverse_lower(cholesky(whitening.T @ whitening + usual))
    sd = ((mixing @ whitening.T) ** 2).sum(axis=-1) ** -0.5
    paths, log_jacobian = ar1_paths(
        coordinates, persistence, information @ (mixing**2).T, score @ mixing.T, sd, absorbed
    )
    log_mixing = pt.log(pt.diagonal(mixing)).sum()
    if not absorbed:
        return paths @ mixing, log_jacobian + periods * log_mixing
    level = paths.sum(axis=0) / periods
    log_jacobian += (periods - 1) * log_mixing + pt.log(pt.diagonal(root) / sd).sum()
    return (paths - level) @ mixing + root @ (level / sd), log_jacobian
