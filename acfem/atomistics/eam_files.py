"""Read the funcfl, setfl (eam/alloy) and eam/fs potential files of LAMMPS."""

from __future__ import annotations

import codecs
import math
import os
import re
import stat
import warnings
from array import array
from bisect import bisect_right
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError
from .tabulated import Table, TabulatedEAM

_SYMBOLS = re.findall(
    "[A-Z][a-z]?",
    "XHHeLiBeBCNOFNeNaMgAlSiPSClArKCaScTiVCrMnFeCoNiCuZnGaGeAsSeBrKrRbSrYZrNbMoTcRuRhPdAgCdInSnSb"
    "TeIXeCsBaLaCePrNdPmSmEuGdTbDyHoErTmYbLuHfTaWReOsIrPtAuHgTlPbBiPoAtRnFrRaAcThPaUNpPuAmCmBkCfEs"
    "FmMdNoLrRfDbSgBhHsMtDsRgCnNhFlMcLvTsOg",
)
# The formats are defined with these rounded constants; exact ones would change the potential.
_HARTREE_BOHR = 27.2 * 0.529
_ELECTRONVOLTS = {"metal": 1.0, "real": 1 / 23.060549}
_LARGEST = 1e100  # a table may be squared and divided by its step without overflow
_HEADER_LINES = 200
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?")
_GRID = "the five numbers Nrho, drho, Nr, dr, cutoff"
_FETCH = "fetch or write the file again"


def read_eam(path: str | os.PathLike[str]) -> TabulatedEAM:
    """The potential in a funcfl, setfl (eam/alloy) or eam/fs file, in eV and Å.

    The content decides the format. A damaged file raises `InputError` with the line and the cause.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a potential file, not be a {type(path).__name__}")
    name = os.fsdecode(path)
    try:
        text = _Text(_decode(_load(name)))
        header = _header(text)
        body = _body(text, header)
        unused = body.check_end(header.n_r)
    except _Fault as fault:
        raise InputError(f"{name}, line {fault.line}: {fault}") from None
    if unused:
        warnings.warn(
            f"{name}, line {unused}: the numbers after the last table are ignored, as in "
            "LAMMPS; check Nrho and Nr, then delete them",
            stacklevel=2,
        )
    return _potential(header, body)


class _Fault(Exception):
    """What is wrong at a line, counted from 1."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


# From bytes to numbers


def _load(name: str) -> bytes:
    mend = "give the path of a .eam, .eam.alloy or .eam.fs file"
    try:
        path = os.path.expanduser(name)
        status = os.stat(path)
        if stat.S_ISREG(status.st_mode) and status.st_size <= limits.POTENTIAL_FILE_BYTES:
            with open(path, "rb") as file:
                return file.read(status.st_size)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot read {name!r} ({cause}); {mend}") from None
    limits.require(
        f"the size of {name} in bytes", status.st_size, limits.POTENTIAL_FILE_BYTES, mend
    )
    kind = "a directory" if stat.S_ISDIR(status.st_mode) else "not a regular file"
    raise InputError(f"{name} is {kind}; {mend}")


def _decode(data: bytes) -> str:
    """The text with plain line ends, blanks and minus signs."""
    if data.startswith((b"\x1f\x8b", b"PK\x03\x04", b"\xfd7zXZ", b"BZh9")):
        raise _Fault(1, "the file is compressed; unpack it first")
    head = data[:400]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32", "replace")
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    elif head.count(0) > len(head) / 4:
        little = head[1::2].count(0) > head[::2].count(0)
        text = data.decode("utf-16-le" if little else "utf-16-be", "replace")
    else:
        # Only comments hold letters of a code page, so which page it is does not matter.
        text = data.decode("utf-8", "surrogateescape")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    for plain, others in (("-", "\u2212\u2013\udc96"), (" ", "\udca0\x1a"), ("", "\ufeff\u200b")):
        for other in others:
            text = text.replace(other, plain)
    return text


def _words(line: str) -> list[str]:
    return line.partition("#")[0].partition("!")[0].split()


def _number(word: str) -> float:
    """The value of a C or Fortran number (`1D-3`, `1.0-100`); NaN for any other word."""
    match = _NUMBER.fullmatch(word)
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan


class _Text:
    """The words of a file. A row is a line that has words; rows count from 0, lines from 1."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.lines, self._offsets = array("i"), array("i")
        self.starts = array("i", [0])
        """Row `k` is `values[starts[k]:starts[k + 1]]`."""
        self.values: Array = np.empty(0)
        """One for each word, NaN if it is no number."""
        self._values = array("d")
        self._matches = re.finditer(r"(?m)^[^\S\n]*[^\s#!].*", text)

    def scan(self, rows: int | None = None) -> None:
        """Take in `rows` more rows, or all that are left."""
        for match in islice(self._matches, rows):
            line, offset = (self.lines[-1], self._offsets[-1]) if self.lines else (1, 0)
            self.lines.append(line + self.text.count("\n", offset, match.start()))
            self._offsets.append(match.start())
            words = _words(match[0])
            try:
                # float() is the fast way, but it would take 1_0 for ten.
                self._values.extend(array("d", map(_number if "_" in match[0] else float, words)))
            except ValueError:
                self._values.extend(map(_number, words))
            self.starts.append(len(self._values))
        self.values = np.array(self._values)

    def words(self, row: int) -> list[str]:
        if row >= len(self.lines):
            return []
        end = self.text.find("\n", self._offsets[row])
        return _words(self.text[self._offsets[row] : end if end >= 0 else None])

    def numbers(self, row: int) -> Array:
        return self.values[self.starts[row] : self.starts[row + 1]]

    def row_of(self, index: int) -> int:
        """The row of `values[index]`."""
        return bisect_right(self.starts, index) - 1

    def fault(self, row: int, message: str) -> _Fault:
        return _Fault(self.lines[min(row, len(self.lines) - 1)] if self.lines else 1, message)

    def quote(self, row: int) -> str:
        return repr(" ".join(self.words(row))[:60]) if row < len(self.lines) else "the file's end"


# The header


@dataclass(frozen=True)
class _Header:
    funcfl: bool
    elements: list[str]
    row: int
    """The row of the grid; the elements are in the one before."""
    n_rho: int
    d_rho: float
    n_r: int
    d_r: float
    cutoff: float
    unit: float
    """The file's unit of energy in eV."""


def _is_names(text: _Text, row: int) -> bool:
    x = text.numbers(row)
    return len(x) > 1 and bool(x[0].is_integer() and np.isnan(x[1]))


def _is_grid(text: _Text, row: int) -> bool:
    return bool(np.isfinite(text.numbers(row)[:5]).sum() == 5)


def _is_element(text: _Text, row: int) -> bool:
    """Whether a row reads `atomic number, mass[, lattice constant[, lattice]]`."""
    x = text.numbers(row)
    if len(x) < 2 or not (x[0].is_integer() and x[0] >= 0 and x[1] >= 0):
        return False
    # Without a lattice name, only its looks tell it from a row of a table.
    named = np.isnan(x[2:4]).any()
    return bool(named or (len(x) <= 4 and x[1] > 0 and text.words(row)[0].isdigit()))


def _find_grid(text: _Text) -> tuple[int, bool]:
    """The row where the grid belongs, and whether the format is funcfl."""
    rows = range(len(text.lines))
    # setfl comes first, because its comments may quote the header of a funcfl file.
    for row in rows[:-1]:
        if _is_names(text, row) and _is_grid(text, row + 1):
            return row + 1, False
    for row in rows:
        if text.lines[row] == 4 and _is_names(text, row):
            return row + 1, False
    for row in rows:
        if _is_element(text, row) and (
            text.lines[row] == 2 or (row + 1 in rows and _is_grid(text, row + 1))
        ):
            return row + 1, True
    raise _Fault(
        1,
        "found no EAM header; give a funcfl file (atomic number and mass on line 2) or a setfl or "
        f"eam/fs file (number and names of the elements on line 4), followed by {_GRID}",
    )


def _header(text: _Text) -> _Header:
    text.scan(_HEADER_LINES)
    row, funcfl = _find_grid(text)
    if row == len(text.lines) or not _is_grid(text, row):
        raise text.fault(row, f"expected {_GRID}, found {text.quote(row)}; mend the header")
    if np.isfinite(text.numbers(row)[5:6]).any():
        raise text.fault(row, f"more than {_GRID}, as in eam/he; give an eam, alloy or fs file")
    n_rho, d_rho, n_r, d_r, cutoff = text.numbers(row)[:5].tolist()
    for name, size in (("Nrho", n_rho), ("Nr", n_r)):
        if not size.is_integer() or size < 5:
            raise text.fault(row, f"{name} is {size:g}; give a whole number of at least 5 points")
        if size > len(text.text) / 2:
            raise text.fault(
                row,
                f"{name} is {size:g}, more values than the file can hold: it is truncated or "
                f"{name} is wrong; {_FETCH}",
            )
    for name, length in (("drho", d_rho), ("dr", d_r), ("the cutoff", cutoff)):
        if not 1e-20 < length < 1e20:
            raise text.fault(row, f"{name} is {length:g}; give a positive number of a usual size")
    if cutoff > 2 * n_r * d_r:
        raise text.fault(
            row, f"the cutoff is {cutoff:g} but the tables end at {n_r * d_r:g}; mend it or dr"
        )

    count = int(text.numbers(row - 1)[0])
    names = [_SYMBOLS[count if count < len(_SYMBOLS) else 0]] if funcfl else text.words(row - 1)[1:]
    if not funcfl and not count == len(names) == len(set(names)) < len(_SYMBOLS):
        raise text.fault(
            row - 1,
            f"found {text.quote(row - 1)}; give the number of elements, at most "
            f"{len(_SYMBOLS) - 1}, and as many different names",
        )
    tag = re.match(r".*?\bUNITS:[ \t]+(\w+)", text.text)
    unit = _ELECTRONVOLTS.get(tag[1].lower() if tag else "metal")
    if unit is None:
        raise _Fault(1, "UNITS is neither metal nor real; convert the tables to eV and Å")
    return _Header(funcfl, names, row, int(n_rho), d_rho, int(n_r), d_r, cutoff, unit)


# The tables


class _Body:
    """The tables after the header, cut out under one guess at the layout, or a `_Fault`.

    With `fs` each element has a density for every element. With `run_on` a table starts right after
    the one before; otherwise on the next line, and what is left of the line is surplus.
    """

    def __init__(self, text: _Text, header: _Header, fs: bool, run_on: bool) -> None:
        self._text, self._run_on = text, run_on
        self._at = text.starts[header.row + 1]
        self._joints: list[int] = []
        self.lattices: list[tuple[float, str]] = []
        self.embeddings: list[Array] = []
        self.densities: list[list[Array]] = []
        """`[other][site]`, or `[other][0]` for every site."""
        self.pairs: list[list[Array]] = []
        """`r phi(r)` as `[i][j]` for `j <= i`."""
        names, n_r = header.elements, header.n_r
        for name in names:
            self._element(name, header.row - 1 if header.funcfl else None)
            self.embeddings.append(self._table(f"{name} embedding", header.n_rho, joint=False))
            if header.funcfl:
                self.pairs.append([_HARTREE_BOHR * self._table(f"{name} charge", n_r) ** 2])
            count = len(names) if fs else 1
            self.densities.append([self._table(f"{name} density", n_r) for _ in range(count)])
        if not header.funcfl:
            for i, name in enumerate(names):
                self.pairs.append([self._table(f"{name}-{b} pair", n_r) for b in names[: i + 1]])
        if run_on:
            self._check_run_on()

    def _element(self, name: str, row: int | None) -> None:
        text = self._text
        if row is None:
            row = text.row_of(self._at)
            if row == len(text.lines):
                raise text.fault(row, f"the file is truncated before the element {name}; {_FETCH}")
            if text.starts[row] != self._at or not _is_element(text, row):
                raise text.fault(
                    row,
                    f"expected the atomic number, mass, lattice constant and lattice of {name}, "
                    f"found {text.quote(row)}; check this line, Nrho and Nr",
                )
            self._at = text.starts[row + 1]
        constant = next((float(a) for a in text.numbers(row)[2:3] if 0 < a < _LARGEST), 0.0)
        words = (word.strip("'\"").lower() for word in text.words(row)[2:4])
        structure = next((word for word in words if re.fullmatch(r"[a-z]\w*", word)), "")
        void = structure in ("none", "null", "nan", "dummy", "unknown", "blank")
        self.lattices.append((constant, "" if void else structure))

    def _table(self, name: str, size: int, joint: bool = True) -> Array:
        text, start = self._text, self._at
        values = text.values[start : start + size]
        usable = np.abs(values) < _LARGEST
        if not usable.all():
            done = int(usable.argmin())
            row = text.row_of(start + done)
            word = text.words(row)[start + done - text.starts[row]]
            raise text.fault(
                row,
                f"value {done + 1} of {size} in the {name} table is {word[:40]!r}; write a finite "
                "number such as -1.5e-3, with blanks between numbers, or check Nrho and Nr",
            )
        if len(values) < size:
            raise text.fault(
                len(text.lines),
                f"the file ends after {len(values)} of the {size} values of the {name} table: "
                f"it is truncated, or Nrho or Nr is wrong; {_FETCH}",
            )
        if joint:
            self._joints.append(start)
        self._end = start + size
        self._at = self._end if self._run_on else text.starts[text.row_of(self._end - 1) + 1]
        return values

    def _rest(self) -> Array:
        """The values from the first line of numbers after the tables on; notes are passed over."""
        text = self._text
        for row in range(text.row_of(self._at), len(text.lines)):
            if text.starts[row] < self._at or np.isfinite(text.numbers(row)).all():
                return text.values[max(text.starts[row], self._at) :]
        return text.values[:0]

    def _check_run_on(self) -> None:
        """Tables run on only if the count is exact and their values are smooth across lines."""
        text = self._text
        if len(self._rest()):
            raise text.fault(text.row_of(self._at), "more values than Nrho and Nr say; mend them")
        # Padded lines and a lost end can add up to the right count too.
        for joint, following in zip(self._joints, [*self._joints[1:], self._end]):
            end = text.starts[text.row_of(joint - 1) + 1]
            if joint < end < following - 2:
                before, step, *after = np.abs(np.diff(text.values[end - 2 : end + 3]))
                if step > 10 * max(*after, before if end > joint + 1 else 0):
                    raise self._slipped(joint, end - joint)

    def check_end(self, n_r: int) -> int:
        """Check what follows the tables. Returns the line of the first unused number, or 0."""
        text, rest = self._text, self._rest()
        self._check_last_number()
        if not len(rest):
            return 0
        row, left = text.row_of(len(text.values) - len(rest)), int(np.isfinite(rest).sum())
        # eam/cd closes with the degree and the coefficients of a polynomial.
        polynomial = text.words(row)[0].isdigit() and 0 < rest[0] == len(text.numbers(row)) - 2
        if left >= n_r or polynomial:
            raise text.fault(
                row,
                f"{left} more numbers follow the last table: Nrho or Nr is wrong, or the format is "
                "another, such as adp or eam/cd; give a funcfl, eam/alloy or eam/fs file",
            )
        # The surplus may belong to an earlier table. The next then starts later, with a leap.
        for joint in self._joints:
            steps = np.abs(np.diff(text.values[joint - 1 : joint + min(left + 2, n_r)]))
            leaps = steps[1:-1] > 10 * np.maximum(steps[:-2], steps[2:])
            if leaps.any():
                raise self._slipped(joint, int(leaps.argmax()) + 1)
        return text.lines[row]

    def _slipped(self, joint: int, distance: int) -> _Fault:
        return self._text.fault(
            self._text.row_of(joint),
            f"by Nrho and Nr a table starts here, but by its values {distance} later; "
            "delete the surplus values, or mend Nrho and Nr",
        )

    def _check_last_number(self) -> None:
        """Refuse a file that is cut inside its last number, as from 1.5e-07 to 1.5."""
        text = self._text
        if self._end < len(text.values) or text.text[-1].isspace():
            return
        rows = range(text.row_of(self._end - 2), len(text.lines))
        before, last = [word.lstrip("+-") for row in rows for word in text.words(row)][-2:]
        a, b, c = text.values[-3:]
        if c and len(last) < len(before) and abs(c - b) > 10 * abs(b - a):
            raise text.fault(
                rows[-1],
                f"the file seems truncated inside its last number, {last[:40]!r}; {_FETCH}, or "
                "end the line if the number is whole",
            )


def _body(text: _Text, header: _Header) -> _Body:
    """The one layout that fits. The place of the second element tells eam/alloy from eam/fs."""
    text.scan()
    faults = []
    for fs in (False, True) if len(header.elements) > 1 else (False,):
        for run_on in (False, True):
            try:
                return _Body(text, header, fs, run_on)
            except _Fault as fault:
                faults.append(fault)
    # The guess that read furthest is the likeliest, and of equals the first.
    raise max(faults, key=lambda fault: fault.line)


def _potential(header: _Header, body: _Body) -> TabulatedEAM:
    # LAMMPS moves a funcfl file to a grid of the same step that lacks the last point.
    kept = slice(-1 if header.funcfl else None)
    d_r, cutoff, species = header.d_r, header.cutoff, range(len(header.elements))
    rho_max = (header.n_rho - 1) * header.d_rho
    embeddings = [
        Table(header.unit * f[kept], header.d_rho, linear_from=rho_max) for f in body.embeddings
    ]
    given = [[Table(f[kept], d_r, cutoff=cutoff) for f in row] for row in body.densities]
    halves = [
        [Table(0.5 * header.unit * f[kept], d_r, cutoff=cutoff, over_x=True) for f in row]
        for row in body.pairs
    ]
    return TabulatedEAM(
        header.elements,
        cutoff,
        pairs=[[halves[max(i, j)][min(i, j)] for j in species] for i in species],
        densities=[[row[site if len(row) > 1 else 0] for row in given] for site in species],
        embeddings=embeddings,
        lattice_constants=[constant for constant, _ in body.lattices],
        structures=[structure for _, structure in body.lattices],
    )
