"""MATLAB files: version 5 to 7 through SciPy, and 7.3 through h5py."""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dissensus.errors import InputError
from dissensus.ratings import limits
from dissensus.ratings.containers.archives import Allowance
from dissensus.ratings.containers.arrays import sheets_of_arrays
from dissensus.ratings.containers.damage import library_errors
from dissensus.ratings.containers.grid import Sheets, check_shape

_HEADER_BYTES = 128
_BYTE_ORDER_MARK = slice(_HEADER_BYTES - 2, _HEADER_BYTES)
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_TAG_BYTES = 8  # each data element starts with its type and its size
_COMPRESSED = 15  # the type of a compressed element
_PIECE_BYTES = 1 << 12  # packed bytes, which expand at most a thousandfold
_FLOAT_BYTES = 8

NamedArrays = Iterator[tuple[str, np.ndarray]]


def is_matlab(data: bytes) -> bool:
    """Whether the bytes start with the header of a MATLAB file."""
    return data.startswith(b"MATLAB") and data[_BYTE_ORDER_MARK] in _BYTE_ORDERS


def matlab_sheets(source: str, data: bytes, allowance: Allowance) -> Sheets:
    """The tables that the file's variables make."""
    read = _version_7_3 if data.startswith(b"MATLAB 7.3") else _version_5
    with library_errors(source, "MATLAB file"):
        arrays = dict(read(source, data, allowance))
    return sheets_of_arrays(source, arrays)


def _holds_objects(source: str) -> InputError:
    return InputError(
        f"{source} holds a MATLAB table, string array or other object, which only MATLAB can read. "
        "Save it with writetable, or as a matrix and a cell array of names."
    )


def _version_5(source: str, data: bytes, allowance: Allowance) -> NamedArrays:
    from scipy.io import loadmat

    _measure_compressed(data, allowance)
    variables = loadmat(io.BytesIO(data), squeeze_me=True)
    for name, value in variables.items():
        if not name.startswith("__"):
            yield from _arrays_in(source, name, value, allowance)


def _measure_compressed(data: bytes, allowance: Allowance) -> None:
    """Count the unpacked size of each compressed element first, since SciPy would unpack one of any size."""
    byte_order = _BYTE_ORDERS[data[_BYTE_ORDER_MARK]]
    tag = _HEADER_BYTES
    while tag + _TAG_BYTES <= len(data):
        kind, size = struct.unpack_from(f"{byte_order}II", data, tag)
        start = tag + _TAG_BYTES
        end = min(start + size, len(data))
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            for piece_start in range(start, end, _PIECE_BYTES):
                piece_end = min(piece_start + _PIECE_BYTES, end)
                unpacked = stream.decompress(data[piece_start:piece_end])
                allowance.spend(len(unpacked))
        tag = end


def _arrays_in(source: str, name: str, value: Any, allowance: Allowance) -> NamedArrays:
    """The arrays in a variable. A struct gives one for each field."""
    from scipy.io.matlab import MatlabOpaque
    from scipy.sparse import issparse

    if isinstance(value, MatlabOpaque):
        raise _holds_objects(source)
    if issparse(value):
        check_shape(source, *value.shape)
        allowance.spend(_FLOAT_BYTES * math.prod(value.shape))
        value = value.toarray()
        value = np.where(value == 0, np.nan, value)  # what is not stored was not rated
    array = np.asarray(value)
    if array.dtype.names and array.ndim == 0:
        for field in array.dtype.names:
            yield from _arrays_in(source, f"{name}.{field}", array[field].item(), allowance)
    elif array.dtype == object and array.ndim:
        yield name, _map_cells(_none_if_empty, array)
    else:
        yield name, array


def _map_cells(function: Callable[[Any], Any], cells: np.ndarray) -> Any:
    return np.frompyfunc(function, 1, 1)(cells)


def _none_if_empty(value: Any) -> Any:
    return None if isinstance(value, np.ndarray) and not value.size else value


def _version_7_3(source: str, data: bytes, allowance: Allowance) -> NamedArrays:
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        items: dict[str, Any] = {}
        file.visititems(items.__setitem__)  # follows no link to another file
        for path, item in items.items():
            is_internal = path.startswith("#")  # such as #refs#, where the cells of cell arrays lie
            if isinstance(item, h5py.Dataset) and not is_internal:
                value = _dataset(source, item, allowance)
                yield path.replace("/", "."), np.asarray(value)


def _dataset(source: str, item: Any, allowance: Allowance, depth: int = 0) -> Any:
    """The value of one HDF5 data set: an array, a number, a text, a list of texts, or None."""
    limits.check(source, "the nesting of cell arrays", depth, 1)
    if item.external or item.is_virtual:
        raise InputError(f"{source} keeps an array in another file. Save it whole.")
    if "MATLAB_object_decode" in item.attrs:
        raise _holds_objects(source)
    if item.attrs.get("MATLAB_empty"):
        return None
    allowance.spend(item.size * item.dtype.itemsize)
    array = np.asarray(item[()]).T  # MATLAB stores columns first
    if item.attrs.get("MATLAB_class") in (b"char", "char"):
        texts = ["".join(map(chr, row)) for row in np.atleast_2d(array)]
        return texts[0] if len(texts) == 1 else texts
    if array.dtype == object:  # a cell array, which holds references

        def follow(reference: Any) -> Any:
            return _dataset(source, item.file[reference], allowance, depth + 1)

        return _map_cells(follow, array)
    return array.item() if array.size == 1 else array.squeeze()
