"""Read the LAMMPS commands of a potential, refuse those that cannot serve, and advise on errors.

LAMMPS looks for potential files along `LAMMPS_POTENTIALS`, but not for the file of an `include`.
Such files are therefore read here, which also lets their commands be checked.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from acfem.errors import InputError
from .worker import LAUNCHER

INSTALL = 'pip install "acfem[lammps]"'
INCLUDE_DEPTH = 16
"""The most files that may include each other in turn. LAMMPS has the same limit."""
NO_CHARGES = (
    "Charges, their equilibration and other long-range terms are not supported, since atoms far "
    "away are left out; choose a short-ranged potential."
)
ONLY_POTENTIAL = "Give only the commands that define the potential; acfem makes the box and atoms."
SETTLED = r"units\s+metal|atom_style\s+atomic"
"""Commands that are true already, and that LAMMPS would refuse once it has a box."""
REFUSED = {
    r"units\s": "The potential must be in metal units, eV and Å; convert it and drop that line.",
    r"kspace_style\s+(?!none\b)|atom_style\s+(charge|full)": NO_CHARGES,
    r"fix\s+\S+\s+\S+\s+(qeq|acks2)": NO_CHARGES,
    r"pair_modify\s.*\btail\s+(yes|on|true)": "A tail correction has no finite range; drop it.",
    r"(fix|run|minimize|clear|quit|create_atoms|change_box|read_\w+)\b": ONLY_POTENTIAL,
}
"""The start of each command that is refused, with the remedy."""
REMEDIES = {
    r"No module named|cannot open shared object|load MPI": f"Install LAMMPS: {INSTALL}",
    r"launcher|MPI ranks|potential: its process ended": f"Check `processes` and {LAUNCHER}; the "
    "launcher, mpi4py and LAMMPS must use the same MPI.",
    r"attribute q|[Kk][Ss]pace|\bcharges?\b|qeq|reax": NO_CHARGES,
    r"\bunits\b": "The potential must be in metal units, eV and Å.",
    r"No such file|[Cc]annot open|No MEAM \w+ file": "Give the file's full path, or put it in one "
    "of {folders}.",
    r"after simulation box": ONLY_POTENTIAL,
    r"Unrecognized pair style": "Check its spelling, or use a build of LAMMPS that has it.",
    r"pair_coeff|coeff": "Check that pair_coeff covers exactly one atom type for each of the "
    "elements {elements}, in that order.",
    r"": "Check the commands against the LAMMPS manual.",
}
"""The remedy for the first of these patterns that is found in an error."""


def as_text(commands: Any) -> str:
    """The `commands` that a user gave, as one string."""
    if isinstance(commands, list | tuple) and all(isinstance(line, str) for line in commands):
        commands = "\n".join(commands)
    if not isinstance(commands, str) or not commands.strip():
        raise InputError(
            'commands must be a string or a list of lines, such as ["pair_style eam", '
            f'"pair_coeff * * Cu_u3.eam"], not {commands!r}'
        )
    return commands


def checked(commands: str, elements: Sequence[str], folders: Sequence[str]) -> str:
    """The `commands` as LAMMPS is to run them, with the files that they include from `folders`."""
    kept = []
    for line in _lines(commands, folders, INCLUDE_DEPTH):
        bare = line.partition("#")[0].strip()
        if re.fullmatch(SETTLED, bare):
            continue
        for pattern, remedy in REFUSED.items():
            if re.match(pattern, bare):
                raise InputError(f"the LAMMPS command {bare!r} is refused. {remedy}")
        types = bare.split()[-len(elements) :]
        swapped = types != list(elements) and sorted(types) == sorted(elements)
        if swapped and bare.startswith("pair_coeff"):
            raise InputError(
                f"{bare!r} has the atom types {types}, but elements is {list(elements)}; "
                "give both in the same order"
            )
        kept.append(line)
    return "\n".join(kept)


def remedy(words: str, elements: Sequence[str], folders: Sequence[str]) -> str:
    """What to change when LAMMPS has failed to start with these `words`."""
    advice = next(text for pattern, text in REMEDIES.items() if re.search(pattern, words))
    return advice.format(elements=list(elements), folders=list(folders))


def _lines(text: str, folders: Sequence[str], depth: int) -> Iterator[str]:
    """Whole commands, one a line. An `include` whose name has a variable is left to LAMMPS."""
    for line in re.sub(r"&[ \t]*\r?\n", "", text).splitlines():
        found = re.fullmatch(r"""\s*include\s+(["']?)([^$#]+?)\1\s*(#.*)?""", line)
        if not found:
            yield line
            continue
        if depth == 0:
            raise InputError(f"the file {found[2]!r} includes itself; remove that command")
        files = [file for folder in folders if (file := Path(folder, found[2])).is_file()]
        if not files:
            yield line  # for LAMMPS's own words
            continue
        try:
            included = files[0].read_text(encoding="utf-8", errors="replace")
        except OSError as error:
            raise InputError(f"cannot include {found[2]!r}: {error}") from None
        yield from _lines(included, folders, depth - 1)
