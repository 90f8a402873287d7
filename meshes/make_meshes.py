"""Mesh the .geo files here again: `pip install gmsh`, then `python meshes/make_meshes.py`."""

from __future__ import annotations

import os
from pathlib import Path

import gmsh

HERE = Path(__file__).parent
# Further files of the sample, each with the options of Gmsh's Mesh that it is made with.
MIXED = {"RecombineAll": 1, "RecombinationAlgorithm": 0, "ElementOrder": 2}
OTHERS = {
    "sample_1.msh": {"MshFileVersion": 1},
    "sample_4.0.msh": {"MshFileVersion": 4.0},
    "partitioned.msh4": {"NbPartitions": 3, "PartitionCreateGhostCells": 1},
    "save_all.msh2": {"SaveAll": 1},
    "mixed.msh2": MIXED,
    "mixed.vtk": MIXED | {"Binary": 1},
    "mixed.mesh": MIXED | {"SaveElementTagType": 2},
    "mixed.inp": MIXED | {"SecondOrderIncomplete": 1, "SaveGroupsOfNodes": 1},
    "mixed.bdf": MIXED | {"SaveElementTagType": 2},
    "mixed.med": MIXED,
    "mixed.su2": MIXED | {"ElementOrder": 1},
}


def make(source: Path, target: Path, **options: float) -> None:
    # A new session for each file keeps one source's options out of the next mesh.
    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Verbosity", 2)
        gmsh.open(str(source))
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(2)
        if "NbPartitions" in options:
            gmsh.model.mesh.partition(int(options["NbPartitions"]))
        # Some formats record the path that they were given.
        gmsh.write(os.path.relpath(target))
    finally:
        gmsh.finalize()


def main() -> None:
    for source in sorted(HERE.glob("*.geo")):
        make(source, source.with_suffix(".msh"))
    sample = HERE / "formats" / "sample.geo"
    for version in (2.2, 4.1):
        for encoding in ("ascii", "binary"):
            target = sample.with_name(f"sample_{version}_{encoding}.msh")
            make(sample, target, MshFileVersion=version, Binary=encoding == "binary")
    for name, options in OTHERS.items():
        make(sample, sample.with_name(name), **options)


if __name__ == "__main__":
    main()
