"""Values from Python to R, and back through a form that JSON can hold.

Live answers take the same way back as recorded ones, so a comparison cannot tell them apart.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sortedeffects.errors import InputError

#: ``None`` for NULL; otherwise an R vector's "type" and "values", and the attributes that matter.
Encoded: TypeAlias = dict[str, Any] | None

_ATTRIBUTES = ("names", "dim", "dimnames", "levels", "class", "row.names")
_TYPES = {
    "LGLSXP": "logical",
    "INTSXP": "integer",
    "REALSXP": "double",
    "STRSXP": "character",
    "VECSXP": "list",
}
_NA_INTEGER = -(2**31)
_NA_REAL = np.array(0x7FF80000000007A2, dtype=np.uint64).view(np.float64)


def is_list(value: Any) -> bool:
    """Whether a Python sequence is an R list, since it holds more than single values."""
    return isinstance(value, list | tuple) and not all(map(pd.api.types.is_scalar, value))


def atomic(value: Any) -> tuple[str, Any, dict[str, Any]]:
    """The R type, the values in R's order and the attributes of a scalar, vector or array."""
    attributes: dict[str, Any] = {}
    if isinstance(value, np.ndarray):
        attributes = {"dim": list(value.shape)} if value.ndim > 1 else {}
        value = value.ravel(order="F")
    column = pd.Series([value] if pd.api.types.is_scalar(value) else value)
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy(np.int32)
        attributes["levels"] = [_label(level) for level in column.cat.categories]
        attributes["class"] = ["ordered", "factor"] if column.cat.ordered else ["factor"]
        return "integer", np.where(codes < 0, _NA_INTEGER, codes + 1).astype(np.int32), attributes
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("boolean", "empty"):
        flags = column.astype("boolean").astype("Int32")
        return "logical", flags.to_numpy(np.int32, na_value=_NA_INTEGER), attributes
    if kind in ("integer", "floating", "mixed-integer-float", "integer-na", "decimal"):
        numbers = column.to_numpy(np.float64, na_value=np.nan)
        if kind == "integer" and not (np.abs(numbers) >= 2**31).any():
            whole = np.where(np.isnan(numbers), _NA_INTEGER, numbers).astype(np.int32)
            return "integer", whole, attributes
        return "double", np.where(np.isnan(numbers), _NA_REAL, numbers), attributes
    return "character", [None if pd.isna(item) else str(item) for item in column], attributes


def _label(level: object) -> str:
    """A factor level as R would spell it."""
    if isinstance(level, bool | np.bool_):
        return str(level).upper()
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def to_r(value: Any) -> Any:
    """``value`` as an R object. Factors keep their levels and order; missing becomes NA."""
    from rpy2 import rinterface as ri

    if value is None:
        return ri.NULL
    attributes: dict[str, Any] = {}
    if isinstance(value, pd.DataFrame | Mapping):
        vector = ri.ListSexpVector([to_r(item) for _, item in value.items()])
        attributes = {"names": [str(name) for name in value]} if len(vector) else {}
        if isinstance(value, pd.DataFrame):
            attributes |= {"class": "data.frame", "row.names": np.arange(1, len(value) + 1)}
    elif is_list(value):
        vector = ri.ListSexpVector([to_r(item) for item in value])
    else:
        kind, items, attributes = atomic(value)
        if kind == "character":
            if any("\0" in text for text in items if text):
                raise InputError("R's strings cannot hold the NUL character. Remove it from data.")
            vector = ri.StrSexpVector([ri.NA_Character if t is None else t for t in items])
        elif kind == "double":
            vector = ri.FloatSexpVector(items.tolist())
        else:
            vector = ri.IntSexpVector(items.tolist())
            vector = ri.baseenv["as.logical"](vector) if kind == "logical" else vector
    for name, attribute in attributes.items():
        as_text = name == "levels" and not attribute
        attribute = ri.StrSexpVector([]) if as_text else to_r(attribute)
        vector = ri.baseenv["attr<-"](vector, name, attribute)
    return vector


def encode(value: Any) -> Encoded:
    """An R value made of vectors and lists, in JSON's own types."""
    from rpy2 import rinterface as ri

    if value is ri.NULL or value.typeof == ri.RTYPES.NILSXP:
        return None
    kind = _TYPES.get(ri.RTYPES(value.typeof).name)
    if kind is None:
        raise TypeError(f"R returned a {value.rclass[0]}; return vectors and lists only.")
    items: list[Any]
    if kind == "list":
        items = [encode(item) for item in value]
    elif kind == "character":
        items = [None if text is ri.NA_Character else text for text in value]
    elif kind == "double":
        items = [_number(number) for number in ri.baseenv["as.double"](value)]
    else:
        numbers = ri.baseenv["as.double"](value)
        items = [None if math.isnan(number) else int(number) for number in numbers]
    encoded = {"type": kind, "values": items}
    for name in set(_ATTRIBUTES).intersection(value.list_attrs()):
        encoded[name] = encode(ri.baseenv["attr"](value, name))
    return encoded


def _number(number: float) -> float | str | None:
    return number if math.isfinite(number) else None if math.isnan(number) else str(number)


def decode(encoded: Encoded) -> Any:
    """The Python value of what `encode` gave."""
    if encoded is None:
        return None
    names, shape, labels, levels, classes, rows = (decode(encoded.get(a)) for a in _ATTRIBUTES)
    classes = [] if classes is None else list(classes)
    kind, items = encoded["type"], encoded["values"]
    if kind == "list":
        items = [decode(item) for item in items]
        if "data.frame" in classes:
            columns = [item.array if isinstance(item, pd.Series) else item for item in items]
            frame = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(len(rows)))
            frame.columns = pd.Index([] if names is None else list(names))
            numbered = np.array_equal(rows, np.arange(1, len(rows) + 1))
            return frame if numbered else frame.set_axis(list(rows))
        return items if names is None else dict(zip(names, items, strict=True))
    if "factor" in classes:
        codes = [-1 if code is None else code - 1 for code in items]
        return pd.Categorical.from_codes(codes, list(levels), ordered="ordered" in classes)
    if kind == "character":
        array = np.array(items, dtype=object)
    elif kind == "double" or None in items:
        array = np.array([np.nan if item is None else float(item) for item in items])
    else:
        array = np.array(items, dtype=bool if kind == "logical" else np.int64)
    labels = list(labels.values()) if isinstance(labels, dict) else labels
    if shape is not None and len(shape) > 1:
        array = array.reshape(tuple(shape), order="F")
        if len(shape) == 2 and labels is not None:
            return pd.DataFrame(array, *(None if axis is None else list(axis) for axis in labels))
        return array
    names = names if labels is None else labels[0]
    return array if names is None else pd.Series(array, index=list(names))
