"""Turn text and bytes into arrays, without trusting the counts that a file states."""

from __future__ import annotations

import codecs
import re
import warnings

import numpy as np

from ...arrays import Array


def unmarked(data: bytes) -> bytes:
    """`data` without a byte-order mark, and as UTF-8 if the mark said UTF-16."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def numbers(text: bytes) -> Array:
    """All the numbers in `text`, as floats."""
    if text.isspace():
        return np.empty(0)
    try:
        with warnings.catch_warnings():
            # Older versions of numpy only warn when they stop at a word that is no number.
            warnings.simplefilter("error", DeprecationWarning)
            return np.fromstring(text, sep=" ")
    except (ValueError, DeprecationWarning):
        word = re.search(rb"\S{0,20}[^\s\d.eE+-]\S{0,20}", text)
        found = repr(word[0].decode(errors="replace")) if word else "a word"
        raise ValueError(f"{found} stands where a number belongs") from None


def run_of(stream: Array, width: int, header: slice) -> Array:
    """The leading records (r, width) of `stream` that agree in their `header` columns.

    Lists of mixed cells come in a few long runs of one kind, so they are read a run at a time.
    """
    if not 0 < width <= len(stream):
        raise ValueError("the list of cells ends early")
    records = stream[: len(stream) // width * width].reshape(-1, width)
    stop = 1
    while stop < len(records):
        # A growing window keeps the work linear when the runs are short.
        differs = (records[stop : 8 * stop, header] != records[0, header]).any(axis=1)
        if differs.any():
            return records[: stop + differs.argmax()]
        stop *= 8
    return records
