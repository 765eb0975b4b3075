"""Sections into one HTML page that needs no other file."""

import base64
import importlib
import io
import math
import pkgutil
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
import pandas as pd

from migrato.errors import InputError
from migrato.report import sections
from migrato.report.blocks import Block, HeatMap, Plot, Study, TableBlock
from migrato.report.style import styled
from migrato.threads import filtered

_MOST_COLUMNS_WITH_INTERVALS = 10
_UNCONVERGED = "not converged"


def percentage(value: float) -> str:
    """Three significant figures, down to a hundredth of a basis point."""
    if 0 < abs(value) < 1e-6:
        return "<0.0001%" if value > 0 else "−0.0000%"
    digits = 2 if value == 0 else min(max(2 - math.floor(math.log10(abs(100 * value))), 1), 4)
    return f"{100 * value:.{digits}f}%"


def brief_percentage(value: float) -> str:
    """For a wide table: two significant figures or more, with no unit and no leading zero."""
    size = abs(100 * value)
    if size < 0.00005:
        return "0" if size == 0 else "≈0"
    digits = min(max(1 - math.floor(math.log10(size)), 1), 4)
    return f"{100 * value:.{digits}f}".replace("0.", ".", int(round(size, digits) < 1))


def _cell(value: Any, percent: bool) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        number = float(value)
        return (
            percentage(number) if percent else f"{number:,{'.0f' if abs(number) >= 1e4 else '.4g'}}"
        )
    return f"{value:,}" if isinstance(value, int | np.integer) else str(value)


def _captioned(caption: str, frame: pd.DataFrame) -> str:
    return " ".join([caption, *frame.attrs.get("notes", ())])


def _table(table: TableBlock) -> dict[str, Any]:
    frame = table.frame
    if "flag" in frame and not frame["flag"].any():
        frame = frame.drop(columns="flag")
    columns = [[_cell(value, name in table.percent) for value in frame[name]] for name in frame]
    return {
        "caption": _captioned(table.caption, frame),
        "folded": table.folded,
        "header": [str(name).replace("_", " ") for name in frame],
        "numeric": [frame[name].dtype.kind in "fiu" for name in frame],
        "rows": list(zip(*columns, strict=True)),
    }


def _heat_map(heat: HeatMap) -> dict[str, Any]:
    summary = heat.summary
    rows, columns = (list(dict.fromkeys(summary.iloc[:, axis])) for axis in (0, 1))
    size = summary["mean"].abs().to_numpy()
    depth = size / max(size.max(), 1e-12)
    if np.quantile(depth, 0.25) < 0.02:
        # Most entries are tiny, so colour follows the logarithm, over four decades.
        depth = np.clip(1 + np.log10(np.maximum(depth, 1e-300)) / 4, 0, 1)
    given = summary["flag"] if "flag" in summary else [""] * len(summary)
    # That a fit has not converged is true of every cell, so the caption says it once.
    flags = [flag.removeprefix(_UNCONVERGED).removeprefix("; ") for flag in given]
    marks = dict(zip(sorted(set(filter(None, flags))), "*†‡§¶‖", strict=False))
    wide = len(columns) > _MOST_COLUMNS_WITH_INTERVALS
    cells = [
        {
            "mean": (brief_percentage if wide else percentage)(row["mean"]) + marks.get(flag, ""),
            "range": f"{percentage(row['lower'])[:-1]}–{percentage(row['upper'])}",
            "title": percentage(row["mean"]),
            "colour": mpl.colors.to_hex(
                mpl.colormaps["Blues" if row["mean"] >= 0 else "Oranges"](0.55 * shade)
            ),
        }
        for row, shade, flag in zip(summary.to_dict("records"), depth, flags, strict=True)
    ]
    caption = [heat.caption, *["In percent; point at a cell for its interval."] * wide]
    caption += ["The fit has not converged."] * (flags != list(given))
    caption += [f"{mark} {flag.capitalize()}." for flag, mark in marks.items()]
    return {
        "caption": _captioned(" ".join(caption), summary),
        "corner": " \\ ".join(map(str, summary.columns[:2])),
        "columns": columns,
        "wide": wide,
        "rows": [
            (row, cells[i * len(columns) : (i + 1) * len(columns)]) for i, row in enumerate(rows)
        ],
    }


def _plot(plot: Plot) -> dict[str, Any]:
    image = io.BytesIO()
    # The browser draws the text, with fonts that may have the glyph.
    with filtered("ignore", message="Glyph .* missing"):
        plot.figure.savefig(
            image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return {"caption": plot.caption, "image": base64.b64encode(image.getvalue()).decode()}


def _view(block: Block) -> dict[str, Any]:
    if isinstance(block, str):
        return {"kind": "text", "text": block}
    views: dict[type, Any] = {TableBlock: _table, HeatMap: _heat_map, Plot: _plot}
    return {"kind": type(block).__name__.lower(), **views.get(type(block), vars)(block)}


def _sections(study: Study) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    names = [
        f"{sections.__name__}.{found.name}" for found in pkgutil.iter_modules(sections.__path__)
    ]
    for module in sorted(map(importlib.import_module, names), key=lambda module: module.ORDER):
        views = []
        try:
            for block in module.blocks(study):
                views.append(_view(block))
        except InputError as error:
            views.append(_view(f"Not available: {error}."))
        if views:
            yield module.TITLE, views


def render(study: Study) -> str:
    loader = jinja2.PackageLoader("migrato.report", ".")
    environment = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    with styled():
        content = list(_sections(study))
    try:
        checks = study.checks
    except InputError:
        checks = None
    template = environment.get_template("page.html")
    return template.render(
        study=study, checks=checks, fit=study.fit, sections=content, version=version("migrato")
    )
