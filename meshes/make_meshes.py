"""Mesh the .geo files here again: `pip install gmsh`, then `python meshes/make_meshes.py`."""

from __future__ import annotations

from pathlib import Path

import gmsh

HERE = Path(__file__).parent


def make(source: Path, target: Path, version: float = 4.1, binary: bool = False) -> None:
    # A new session for each file keeps one source's options out of the next mesh.
    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Verbosity", 2)
        gmsh.open(str(source))
        gmsh.model.mesh.generate(2)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(target))
    finally:
        gmsh.finalize()


def main() -> None:
    for source in sorted(HERE.glob("*.geo")):
        make(source, source.with_suffix(".msh"))
    sample = HERE / "formats" / "sample.geo"
    for version in (2.2, 4.1):
        for encoding in ("ascii", "binary"):
            target = sample.with_name(f"sample_{version}_{encoding}.msh")
            make(sample, target, version, binary=encoding == "binary")


if __name__ == "__main__":
    main()
