"""Rating scales, histories, counts, covariates, readers and bundled data."""

from migrato.data import datasets, periods
from migrato.data.counts import Counts, Exposure
from migrato.data.covariates import align_series, read_series
from migrato.data.histories import Histories
from migrato.data.reading import read, read_matrix
from migrato.data.sources import read_table
from migrato.data.table import Table
from migrato.data.totals import read_totals

__all__ = [
    "Counts",
    "Exposure",
    "Histories",
    "Table",
    "align_series",
    "datasets",
    "periods",
    "read",
    "read_matrix",
    "read_series",
    "read_table",
    "read_totals",
]
