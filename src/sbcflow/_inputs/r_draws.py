"""Draws that R has saved: the five formats of the posterior package, and those of coda."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._errors import InputError
from sbcflow._inputs.binary import reading
from sbcflow._inputs.r_objects import read_r_objects


def read_r_draws(raw: bytes, path: Path) -> Any:
    """A DataFrame with a row for each draw, or for rvars a dict of DataArrays."""
    import pandas as pd

    classes = {
        "draws_array": _of_an_array,
        "draws_matrix": _of_a_matrix,
        "draws_list": _of_chains,
        "rvar": _of_an_rvar,
        "mcmc": _of_a_matrix,
        "mcmc.list": _of_chains,
    }
    content = read_r_objects(raw, path, classes)
    if raw.startswith(b"RD") and len(content) == 1:
        (content,) = content.values()
    if getattr(content, "ndim", 0) == 2 and hasattr(content, "dims"):
        with reading(path, "a matrix of draws"):
            content = _of_a_matrix(content, {})
    are_rvars = isinstance(content, Mapping) and all(hasattr(v, "dims") for v in content.values())
    if not isinstance(content, pd.DataFrame) and not are_rvars:
        raise InputError(
            f"{path} holds no draws that can be read without R. Save them with "
            "`saveRDS(posterior::as_draws_array(fit), file)`."
        )
    return content


def _of_an_array(array: Any, _: Any) -> Any:
    import pandas as pd

    length, chains, _ = array.shape
    rows = np.asarray(array).transpose(1, 0, 2).reshape(chains * length, -1)
    frame = pd.DataFrame(rows, columns=list(map(str, array[array.dims[2]].values)))
    return frame.assign(chain__=np.arange(chains).repeat(length))


def _of_a_matrix(matrix: Any, attributes: Mapping[str, Any]) -> Any:
    import pandas as pd

    names = list(map(str, matrix.indexes[matrix.dims[1]]))
    frame, chains = pd.DataFrame(np.asarray(matrix), columns=names), _chains(attributes)
    return frame.assign(chain__=np.arange(chains).repeat(len(frame) // chains))


def _of_chains(chains: Any, _: Any) -> Any:
    import pandas as pd

    each = chains.values() if isinstance(chains, Mapping) else chains
    frames = [pd.DataFrame(chain).assign(chain__=index) for index, chain in enumerate(each)]
    return pd.concat(frames, ignore_index=True).rename(columns=str)


def _of_an_rvar(_: Any, attributes: Mapping[str, Any]) -> Any:
    import xarray

    draws = np.asarray(attributes["draws"])
    values = draws.reshape(_chains(attributes), -1, *draws.shape[1:])
    return xarray.DataArray(values, dims=["chain", "draw", *map(str, range(draws.ndim - 1))])


def _chains(attributes: Mapping[str, Any]) -> int:
    return int(np.ravel(attributes.get("nchains", 1))[0])
