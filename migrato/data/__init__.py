"""Rating scales, histories, counts, covariates, readers and bundled data."""

from migrato.data import datasets
from migrato.data.counts import Counts, Exposure
from migrato.data.histories import Histories
from migrato.data.readers.reading import read, read_matrix
from migrato.data.totals import Totals, read_totals

__all__ = [
    "Counts",
    "Exposure",
    "Histories",
    "Totals",
    "datasets",
    "read",
    "read_matrix",
    "read_totals",
]
