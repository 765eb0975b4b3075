"""The fit file: one netCDF file that ArviZ can open, with no pickle and no class path."""

import io
import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from migrato.data import Counts
from migrato.errors import InputError
from migrato.files import PathLike, replacing
from migrato.inference.signature import check_signature, signature
from migrato.inference.verdict import Verdict
from migrato.models.contract import REGISTERED, Model
from migrato.models.presets import model_from_dict

FORMAT_VERSION = 2
"""Format 1 is the same, but has no tree depth in its verdict and no group `warm_start`."""

_WORTH_COMPRESSING = 1000
_DATA_GROUP = "migrato_data"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def _encoding(values: Any) -> dict[str, Any]:
    """Nothing is lost. Checksums turn a flipped bit into an error, not a wrong number.

    Values on a grid are stored as whole numbers with a `scale_factor`, which any reader undoes.
    """
    found: dict[str, Any] = {"fletcher32": True}
    if values.size < _WORTH_COMPRESSING:
        return found
    found |= {"zlib": True, "complevel": 3, "shuffle": True}
    if values.dtype != float or not 1e-30 < (largest := np.abs(values).max()) < 1e30:
        return found
    finest = 2.0 ** (np.ceil(np.log2(largest)) - 30)
    whole = (values / finest).astype(np.int32)
    if not np.array_equal(whole * finest, values):
        return found
    bits = int(np.bitwise_or.reduce(whole, axis=None))
    step = finest * (bits & -bits)
    kind = np.dtype("int16" if largest / step < 2**15 else "int32")
    return found | {"dtype": kind, "scale_factor": step, "_FillValue": np.iinfo(kind).min}


def write(fit: Mapping[str, Any], path: PathLike) -> None:
    """Store the fields of a `Fit`."""
    tree = fit["idata"].copy()
    tree[_DATA_GROUP] = xr.DataTree(fit["data"].to_dataset())
    tree.attrs = {
        "migrato_format": FORMAT_VERSION,
        "method": fit["method"],
        "model": json.dumps(fit["model"].to_dict()),
        "settings": json.dumps(dict(fit["settings"])),
        "verdict": json.dumps(asdict(fit["verdict"])),
        "versions": json.dumps(dict(fit["versions"])),
        "unidentified": json.dumps(dict(fit["unidentified"])),
        "signature": json.dumps(signature(fit["model"], fit["data"], fit["idata"])),
    }
    encoding = {
        node.path: {
            name: _encoding(variable.to_numpy())
            for name, variable in node.data_vars.items()
            if variable.ndim and variable.size and variable.dtype.kind in "fiub"
        }
        for node in tree.subtree
    }
    # Built in memory, because HDF5 does not recover from a disk that fills under it.
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    with replacing(path) as partial:
        partial.write_bytes(content.getbuffer())


def is_fit_file(path: PathLike) -> bool:
    """Whether a file is meant as a fit, by its name or its first bytes. It may be damaged."""
    if Path(path).suffix.lower() == ".nc":
        return True
    try:
        with Path(path).open("rb") as file:
            return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
    except OSError:
        return False


def _read_tree(path: PathLike) -> xr.DataTree:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if not content.startswith(_HDF5_SIGNATURE):
        raise InputError(f"{path}: is not a migrato fit; make one with 'migrato fit'")
    try:
        with xr.open_datatree(io.BytesIO(content), engine="h5netcdf", phony_dims="sort") as tree:
            tree.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path}: is truncated or damaged, and cannot be read") from error
    for node in tree.subtree:  # Or values that a user changes would be saved on the old grid.
        for variable in node.variables.values():
            variable.encoding = {}
    return tree


def _model(plain: dict[str, Any]) -> Model:
    """A file names a family, and never a module: only the user says what is imported."""
    try:
        return model_from_dict(plain)
    except InputError as error:
        if plain["family"] in REGISTERED:
            raise
        raise InputError(f"{error}, or say where it is with --load MODULE_OR_FILE") from error


def read(path: PathLike) -> dict[str, Any]:
    """The fields of a `Fit`."""
    tree = _read_tree(path)
    header = tree.attrs
    if "migrato_format" not in header:
        raise InputError(f"{path}: is a netCDF file, but not a migrato fit")
    if header["migrato_format"] not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path}: has fit format {header['migrato_format']}, and this migrato reads up to "
            f"{FORMAT_VERSION}; upgrade migrato"
        )
    try:
        draws = tree.drop_nodes(_DATA_GROUP)
        draws.attrs = {}
        if "posterior" not in draws:
            raise KeyError("posterior")
        model = _model(json.loads(header["model"]))
        counts = Counts.from_dataset(tree[_DATA_GROUP].to_dataset())
        check_signature(json.loads(header.get("signature", "null")), model, counts, draws)
        return {
            "model": model,
            "data": counts,
            "idata": draws,
            "method": header["method"],
            "verdict": Verdict(**json.loads(header["verdict"])),
            "settings": json.loads(header["settings"]),
            "versions": json.loads(header["versions"]),
            "unidentified": json.loads(header["unidentified"]),
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: is an incomplete or altered fit file ({error})") from error
