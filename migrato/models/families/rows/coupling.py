"""What ties the logistic autoregression's moves together: a factor's loadings, or a full VAR(1)."""

import numpy as np

from migrato.arrays import Tensor
from migrato.models.dynamics import Dynamics
from migrato.models.parts.factors import Factor
from migrato.models.parts.logit import OffDiagonal
from migrato.models.parts.scope import Scope


def loadings(p: Scope) -> Tensor:
    """The loading of downgrades, or failing that of defaults, is positive: it signs the factor."""
    import pytensor.tensor as pt

    from migrato.models.graph.variables import add_dim, from_prior

    others = list(p.dimensions["direction"].labels)
    lead = int("upgrade" in others)
    dim = add_dim("lead_direction", [others.pop(lead)])
    loading = from_prior(p.model, "loading", dim, "loading_raw")
    if not others:
        return loading
    dim = add_dim("other_direction", others)
    relative = from_prior(p.model, "relative_loading", dim, "relative_loading_raw")
    return loading[0] * pt.concatenate([relative[:lead], [1.0], relative[lead:]])


class CoupledMoves(Factor):
    """A stationary VAR(1) over the moves, with a `transition` and an `innovation_covariance`.

    Any square matrix gives a stationary VAR, and every one is reached: Ansley and Kohn's map. That
    matrix is made of `persistence` and `spillover`, and the long-run sds are the part `volatility`.
    """

    dims = ("move",)

    def variable(self, name: str, scope: Scope) -> Tensor:
        import pymc as pm
        import pytensor.tensor as pt

        from migrato.models.graph.autoregression import VAR1
        from migrato.models.graph.covariance import lkj_root
        from migrato.models.graph.triangular import cholesky, inverse_lower
        from migrato.models.graph.variables import add_dim, fixed, from_prior, length, zeros

        model, labels = scope.model, scope.dimensions["move"].labels
        persistence = from_prior(model, "persistence", "move", "persistence_raw")
        identity = pt.eye(length("move"))
        free = identity * (persistence / pt.sqrt(1 - persistence**2))
        root = identity * scope["volatility"]
        if len(labels) > 1:
            rows, columns = np.nonzero(1 - np.eye(len(labels)))
            pairs = add_dim("move_pair", range(len(rows)))
            spillover = from_prior(model, "spillover", pairs, "spillover_raw")
            free = free[fixed(rows, "int64"), fixed(columns, "int64")].set(spillover)
            root = root @ lkj_root("correlation", model.priors["correlation"].values[0], "move")
        shrunk = root @ inverse_lower(cholesky(identity + free @ free.T))
        dims = ("move", add_dim("other_move", labels))
        transition = pm.Deterministic("transition", shrunk @ free @ inverse_lower(root), dims=dims)
        pm.Deterministic("innovation_covariance", shrunk @ shrunk.T, dims=dims)
        paths = ("period", "move")
        return VAR1(zeros(*paths), transition, root, shrunk).register(name, paths)

    def dynamics(self, name: str, scope: Scope) -> Dynamics:
        assert scope.draws is not None
        return Dynamics(scope.draws["transition"], scope.draws["innovation_covariance"])


def intercept(typical_row: Tensor, transition: Tensor, cells: OffDiagonal) -> Tensor:
    """Of the VAR(1) that the log-odds themselves follow."""
    import pytensor.tensor as pt

    from migrato.models.graph.variables import fixed

    rows, ends, stays = (
        fixed(index.ravel(), "int64")
        for index in np.broadcast_arrays(cells.rows, cells.ends, cells.stays)
    )
    mean = pt.log(typical_row[rows, ends]) - pt.log(typical_row[rows, stays])
    return mean - (transition * mean).sum(axis=-1)
