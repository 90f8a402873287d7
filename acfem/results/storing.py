"""Convert a system and its displacement to the plain data of an .npz file, and back.

A file holds what the adaptive loop has decided: the scheme, the region, the domain's nodes, the
lengths of the neighbour lists, the strains at which an engine's law was extended, the shifts of a
basis, and any lagged field with its plastic slip. The rest is built again from the problem, which
is first compared with a stored signature. `acfem.io.archive` reads and writes the files.
"""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.atomistics.dislocations.plastic_slip import PlasticSlip
from acfem.errors import InputError
from acfem.io.archive import Archive
from acfem.io.files import PathLike
from acfem.meshing.body.body import BodyDomain
from acfem.meshing.body.constrained_mesh import GIVEN
from acfem.meshing.spaces.space import Space
from acfem.model.signature import (
    Signature,
    alike,
    conditions_signature,
    first_difference,
    geometry_signature,
    material_signature,
)
from acfem.model.system import CoupledSystem
from acfem.schemes.region import Region
from acfem.schemes.scheme import Scheme
from acfem.schemes.setup import ProblemSetup


def to_archive(
    system: CoupledSystem, u: Array, energy: float
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the named arrays that store the field `u` (nodes, m) of `system`."""
    discrete, space, scheme = system.discrete, system.space, system.scheme
    header = {"scheme": type(scheme).__name__, "options": vars(scheme), "energy": energy}
    arrays = {name: getattr(space.domain, name) for name in _plain_fields(space.domain)}
    arrays |= {"centres": system.region.centres, "radii": system.region.radii}
    cutoffs = [discrete.host.cutoff, discrete.defects.wide_cutoff]
    arrays |= {"wide": discrete.defects.wide, "cutoffs": cutoffs}
    if isinstance(discrete.host, EngineHost):
        arrays["law_samples"] = discrete.host.law_samples
    if len(discrete.defects.shifted):
        arrays |= {"shifted": discrete.defects.shifted, "corrections": discrete.defects.corrections}
    if discrete.lagged is not None:
        arrays["lagged"] = discrete.lagged
        arrays |= {f"slip.{f.name}": getattr(discrete.slip, f.name) for f in fields(PlasticSlip)}
    arrays |= {"points": space.x, "cells": _cells(space), "u": u.ravel()}
    signature = geometry_signature(discrete) | material_signature(discrete)
    signature |= conditions_signature(discrete, u)
    return header, arrays | {_stored_name(name): values for name, values in signature.items()}


def from_archive(path: PathLike, archive: Archive, setup: ProblemSetup) -> CoupledSystem:
    """Rebuild the system in `archive`, which was read from `path`.

    Raises `InputError` if it belongs to another problem than `setup`.
    """
    header, arrays, _ = archive
    _require_alike(path, geometry_signature(setup), arrays)
    # The potential comes first, because another one has another ground state as its deformation.
    _require_alike(path, material_signature(_as_deformed(setup, arrays)), arrays)
    _require_alike(path, {"deformation": setup.host.B}, arrays)
    system = system_from_arrays(setup, _scheme(path, header["scheme"], header["options"]), arrays)
    space = system.space
    if not (alike(space.x, arrays["points"]) and np.array_equal(_cells(space), arrays["cells"])):
        raise InputError(
            f"{path} belongs to another problem: its mesh has other elements; pass the problem "
            "for which it was solved"
        )
    u = arrays["u"].reshape(space.size, -1)
    none = {"choice of indenters": np.zeros(0)}
    none = none if _stored_name("choice of indenters") in arrays else {}
    _require_alike(path, none | conditions_signature(system.discrete, u), arrays)
    return system


def system_from_arrays(
    setup: ProblemSetup, scheme: Scheme, arrays: Mapping[str, Array]
) -> CoupledSystem:
    """The system of the stored `arrays`, unchecked.

    A field of the domain that is newer than the file stays as it is in the problem's first domain.
    """
    domain: Any = setup.surroundings.domain(setup.host, None, 1)
    known = {"nesting": np.array(0)} | dict(arrays)  # a file without it has Delaunay's mesh
    values = {name: known[name] for name in _plain_fields(domain) if name in known}
    domain = replace(domain, **{k: v if v.ndim else int(v) for k, v in values.items()})
    cutoff, wide_cutoff = arrays["cutoffs"].tolist()
    defects = replace(setup.defects, wide=arrays["wide"], wide_cutoff=wide_cutoff)
    if "shifted" in arrays:
        defects = replace(defects, shifted=arrays["shifted"], corrections=arrays["corrections"])
    law: Any = {"law_samples": arrays["law_samples"]} if "law_samples" in arrays else {}
    setup = replace(setup, host=replace(setup.host, cutoff=cutoff, **law), defects=defects)
    if "lagged" in arrays:
        slip = PlasticSlip(**{f.name: arrays[f"slip.{f.name}"] for f in fields(PlasticSlip)})
        setup = replace(setup, slip=slip)
    region = Region(setup.host.lattice, arrays["centres"], arrays["radii"])
    system = CoupledSystem.of(setup, scheme, region, domain)
    return replace(system, discrete=replace(system.discrete, lagged=arrays.get("lagged")))


def migrate_format_1(arrays: Mapping[str, Array], first: CoupledSystem) -> dict[str, Array]:
    """The `arrays` of format 1, with what they lack taken from the problem's `first` system."""
    new = {"centres": first.region.centres}
    body = first.discrete.surroundings.domain(first.host, None, 1)
    if ("nodes" in arrays) != isinstance(body, BodyDomain):
        raise InputError("the file is of another kind of domain")
    if isinstance(body, BodyDomain):
        drawn, nodes = body.nodes @ [1, 1j], arrays["nodes"] @ [1, 1j]
        # The drawn nodes that the atoms have left come first, in their order.
        left = nodes[arrays["kind"] == GIVEN]
        new["given"] = np.flatnonzero(np.isin(drawn, left))
        outline = np.isin(body.outline.facets, arrays["origin"]).all()
        if not (outline and np.array_equal(drawn[new["given"]], left)):
            raise InputError("the file is of another body")
    return new | dict(arrays)


def _as_deformed(setup: ProblemSetup, arrays: Mapping[str, Array]) -> ProblemSetup:
    """The `setup` under the stored deformation, at which the potential's values were taken."""
    host, B = setup.host, arrays[_stored_name("deformation")]
    if alike(host.B, B):
        return setup
    # Lists that are too long change nothing if the potential has a cut-off of its own.
    cutoff = max(host.cutoff, arrays["cutoffs"][0]) if host.potential.cutoff else host.cutoff
    return replace(setup, host=replace(host, B=B, cutoff=cutoff))


def _plain_fields(domain: Any) -> list[str]:
    """The names of the dataclass fields of `domain` that a file holds: integers and arrays."""
    return [f.name for f in fields(domain) if isinstance(getattr(domain, f.name), int | np.ndarray)]


def _cells(space: Space) -> Array:
    """The elements' vertices, in an order that no triangulator decides."""
    cells = np.sort(space.mesh.t, axis=0).astype(np.int32)
    return cells[:, np.lexsort(cells)]


def _stored_name(name: str) -> str:
    """The key in a file of the part of a problem's signature that has this `name`."""
    return "problem." + name.replace(" ", "_").replace(":", ".")


def _require_alike(path: PathLike, signature: Signature, arrays: Mapping[str, Array]) -> None:
    """Raise `InputError` if the `signature` differs from the one among the file's `arrays`."""
    stored = {key: arrays[_stored_name(key)] for key in signature if _stored_name(key) in arrays}
    if part := first_difference(signature, stored):
        raise InputError(
            f"{path} belongs to another problem: its {part} differs; pass the problem for which "
            "it was solved. adapt(initial=) can take that solution on to another load"
        )


def _scheme(path: PathLike, name: str, options: Mapping[str, Any]) -> Scheme:
    """Build the coupling whose class has this `name`, with its stored `options`.

    Only classes that exist already are looked at: a file cannot make acfem import anything.
    """
    known = {kind.__name__: kind for kind in _subclasses(Scheme)}
    if name not in known:
        raise InputError(f"{path} was solved with the coupling {name}; define that class first")
    return known[name](**options)


def _subclasses(kind: Any) -> Iterator[Any]:
    """All classes that derive from `kind`, directly or not."""
    for child in kind.__subclasses__():
        yield child
        yield from _subclasses(child)
