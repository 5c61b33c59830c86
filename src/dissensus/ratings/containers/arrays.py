"""NumPy files, and named arrays of any origin laid out as tables."""

import io
import math
from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dissensus.errors import InputError, listing
from dissensus.ratings import limits
from dissensus.ratings.containers.damage import library_errors
from dissensus.ratings.containers.grid import Grid, Sheets, check_shape, grid_from_frame

NPY = b"\x93NUMPY"  # the first bytes of an npy file
Arrays = dict[str, np.ndarray]

_ITEMS_SAMPLED = 100  # to tell whether a vector holds names


def npy_sheets(source: str, data: bytes) -> Sheets:
    """The table that a single array makes."""
    return sheets_of_arrays(source, {"": _load(source, data)})


def npz_sheets(source: str, members: dict[str, bytes]) -> Sheets:
    """The tables that the npy files of an archive make together."""
    arrays = {}
    for name, data in members.items():
        arrays[name.removesuffix(".npy")] = _load(f"{source}/{name}", data)
    return sheets_of_arrays(source, arrays)


def _load(source: str, data: bytes) -> np.ndarray:
    """The header is checked first, since NumPy would allocate whatever shape it states."""
    with library_errors(source, "NumPy file"):
        shape, dtype = _read_header(data)
        if dtype.hasobject:
            raise InputError(f"{source} holds pickled objects, which could run code. Save numbers or plain strings.")
        cells = math.prod(shape)
        limits.check(source, "the number of cells", cells, limits.CELLS)
        if cells * max(dtype.itemsize, 1) > len(data):
            raise InputError(f"{source} is cut short: it is too small for an array of shape {shape}.")
        return np.asarray(np.load(io.BytesIO(data), allow_pickle=False))


def _read_header(data: bytes) -> tuple[tuple[int, ...], np.dtype]:
    stream = io.BytesIO(data)
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    return shape, dtype


def sheets_of_arrays(source: str, arrays: Arrays) -> Sheets:
    """Make tables of named arrays.

    Each matrix is a sheet, labelled by the lists of names that fit its sides. Vectors of one length are the columns of
    a further sheet.
    """
    arrays = {name: _decoded(np.squeeze(array)) for name, array in arrays.items() if array.size > 1}
    vectors_by_length: defaultdict[int, Arrays] = defaultdict(dict)
    for name, array in arrays.items():
        if array.ndim == 1 and not array.dtype.names:
            vectors_by_length[len(array)][name] = array

    sheets: Sheets = {}
    for name, array in arrays.items():
        place = f"{source}, array '{name}'" if name else source
        if array.ndim > 2:
            sheets[name] = partial(_refuse_cube, place, array.shape)
        elif array.dtype.names:
            sheets[name] = partial(_grid_from_columns, place, array)
        elif array.ndim == 2:
            sheets |= _matrix_sheets(place, name, array, vectors_by_length)
    for vectors in vectors_by_length.values():
        if len(vectors) > 1 and not all(map(_is_text, vectors.values())):
            place = f"{source}, arrays {listing(vectors)}"
            sheets["+".join(vectors)] = partial(_grid_from_columns, place, vectors)
    if not sheets:
        raise InputError(f"{source} holds no matrix, and no vectors of one length. A single vector has no spread.")
    return sheets


def _decoded(array: np.ndarray) -> np.ndarray:
    holds_bytes = array.dtype.kind == "S"
    return np.char.decode(array, "utf-8", "replace") if holds_bytes else array


def _is_text(vector: np.ndarray) -> bool:
    return all(isinstance(item, str) for item in vector[:_ITEMS_SAMPLED])


def _lists_of_names(vectors_by_length: dict[int, Arrays], length: int) -> list[np.ndarray]:
    vectors = vectors_by_length.get(length, {})
    return [vector for vector in vectors.values() if _is_text(vector)]


def _matrix_sheets(place: str, name: str, matrix: np.ndarray, vectors_by_length: dict[int, Arrays]) -> Sheets:
    """One sheet, or two to choose from if the matrix is square and a list of names fits either side."""
    if matrix.dtype.kind in "OU":  # cells of any kind, which may hold their own header
        return {name: partial(_grid_from_columns, place, matrix)}
    rows, columns = matrix.shape
    row_names = _lists_of_names(vectors_by_length, rows)
    column_names = _lists_of_names(vectors_by_length, columns)
    header = column_names[0] if column_names else None
    load = partial(_grid_from_matrix, place, matrix)
    if row_names and rows == columns:
        return {
            f"{name}, named by row": partial(load, row_names, None),
            f"{name}, named by column": partial(load, [], header),
        }
    return {name: partial(load, row_names, header)}


def _grid_from_matrix(place: str, matrix: np.ndarray, row_names: list[np.ndarray], header: np.ndarray | None) -> Grid:
    """Each list in `row_names` becomes a column before the matrix."""
    check_shape(place, *matrix.shape)
    with library_errors(place, "matrix"):
        native = matrix.astype(matrix.dtype.newbyteorder("="))  # pandas knows no other byte order
        labels = [pd.Series(names) for names in row_names]
        frame = pd.concat([*labels, pd.DataFrame(native)], axis=1, ignore_index=True)
        if header is None:
            frame.columns = range(frame.shape[1])
        else:
            frame.columns = [""] * len(labels) + list(header)
        return replace(grid_from_frame(place, frame), has_header=header is not None)


def _grid_from_columns(place: str, columns: Any) -> Grid:
    """From vectors by name, a structured array, or a matrix of cells."""
    with library_errors(place, "table"):
        if isinstance(columns, np.ndarray) and columns.dtype.names:
            columns = {name: _decoded(columns[name]) for name in columns.dtype.names}
        return grid_from_frame(place, pd.DataFrame(columns))


def _refuse_cube(place: str, shape: tuple[int, ...]) -> Grid:
    raise InputError(f"{place} has the shape {shape}. Save one matrix of stimuli by raters, or a long table.")
