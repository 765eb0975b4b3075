"""A contract for import-linter: no two files import each other, however indirectly.

Its own `acyclic_siblings` compares whole folders, and misses a circle through an `__init__.py`.
"""

from graphlib import CycleError, TopologicalSorter

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, fields, output
from importlinter.application.contract_utils import AlertLevel, remove_ignored_imports


def circles(graph: ImportGraph) -> list[list[str]]:
    """Chains of imports that end where they start. Every tangle of files shows at least one."""
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    found = []
    while True:
        try:
            TopologicalSorter({name: sorted(imports[name]) for name in sorted(imports)}).prepare()
        except CycleError as error:
            found.append(circle := error.args[1][::-1])
            imports[circle[0]].remove(circle[1])
        else:
            return found


class NoCircles(Contract):
    """Imports inside functions and under `TYPE_CHECKING` count too."""

    ignored_imports = fields.SetField(subfield=fields.ImportExpressionField(), required=False)

    def check(self, graph: ImportGraph, verbose: bool) -> ContractCheck:
        warnings = remove_ignored_imports(graph, self.ignored_imports, AlertLevel.WARN)
        found = circles(graph)
        return ContractCheck(kept=not found, metadata={"circles": found}, warnings=warnings)

    def render_broken_contract(self, check: ContractCheck) -> None:
        for circle in check.metadata["circles"]:
            output.print_error(" -> ".join(circle))
            output.new_line()
