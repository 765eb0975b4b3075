"""The stages of Duan's point-in-time chain, each usable alone.

Names load on first use, since all but `stage_table` import PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from migrato.inference.estimators.pit.indices import fit_indices
    from migrato.inference.estimators.pit.links import fit_links
    from migrato.inference.estimators.pit.migration import Panel, fit_migration, panel_of
    from migrato.inference.estimators.pit.tables import stage_table

__all__ = ["Panel", "fit_indices", "fit_links", "fit_migration", "panel_of", "stage_table"]

_HOMES = {"fit_indices": "indices", "fit_links": "links", "stage_table": "tables"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    home = _HOMES.get(name, "migration")
    return getattr(import_module(f"migrato.inference.estimators.pit.{home}"), name)
