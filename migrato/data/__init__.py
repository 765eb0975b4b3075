"""Rating scales, histories, counts, covariates, readers and bundled data."""

from migrato.data.counts import Counts, Exposure

__all__ = ["Counts", "Exposure"]
