"""The lattice constant, elastic constants and vacancy of a cubic metal from a potential file.

python demos/any_metal.py Cu_mishin1.eam.alloy
python demos/any_metal.py CuTa.eam.alloy --element Ta
"""

import argparse

import acfem


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", help="a funcfl, setfl or eam/fs potential file")
    parser.add_argument("--element", help="the host, if the file has several elements")
    parser.add_argument("--max-nodes", type=int, default=4000)
    options = parser.parse_args(arguments)

    try:
        crystal = acfem.Crystal.from_file(options.file, options.element)
        C = crystal.elastic_constants() / acfem.GPa
        print(f"{crystal.element}: a = {crystal.lattice_constant():.5f} Å")
        print(f"energy per atom {crystal.energy_per_atom():.5f} eV")
        print(f"C11 = {C[0, 0]:.1f}, C12 = {C[0, 1]:.1f}, C44 = {C[3, 3]:.1f} GPa")
        problem = acfem.Problem(crystal, [acfem.Vacancies([(0, 0, 0)])])
        run = acfem.adapt(problem, acfem.BGFC(), max_nodes=options.max_nodes)
    except (acfem.InputError, acfem.SolveError) as error:
        parser.exit(1, f"{error}\n")
    print(run)
    print(f"vacancy formation energy {run.solution.formation_energy:.4f} eV")
    print(f"vacancy dipole tensor {run.solution.dipole_tensor()[0, 0]:.2f} eV times the identity")
    return run


if __name__ == "__main__":
    main()
