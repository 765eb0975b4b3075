"""Rating scales, histories, counts, covariates, readers and bundled data."""

from migrato.data import datasets
from migrato.data.counts import Counts, Exposure
from migrato.data.histories import Histories
from migrato.data.readers.covariates import read_series
from migrato.data.readers.reading import read, read_matrix
from migrato.data.readers.totals import read_totals
from migrato.data.totals import Totals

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


# The types import no reader, so their two methods that read tables are given theirs here.
Counts._read_series = read_series
Histories._read = read
