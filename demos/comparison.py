"""What the two convergence demos share: the test problems, and a study of several schemes."""

import matplotlib.pyplot as plt
import numpy as np

import acfem


def problems():
    """The di-vacancy and the micro-crack of Liao, Lin and Zhang."""
    crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    F0 = crystal.ground_state()
    pair, row = [(-1, 0), (0, 0)], [(i, 0) for i in range(-5, 6)]
    return {
        "di-vacancy": acfem.Problem(
            crystal, [acfem.Vacancies(pair)], [[1.03, 0.03], [0, 1.03]] @ F0
        ),
        "micro-crack": acfem.Problem(crystal, [acfem.Vacancies(row)], [[1, 0.03], [0, 1.03]] @ F0),
    }


def compare(schemes, max_nodes, reference_nodes, picture):
    """Adapt the labelled `schemes` on both problems; print the rates and draw the errors."""
    figure, axes = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
    results = {}
    print("| problem | scheme | H1 slope | energy slope | N | H1 error | energy error |")
    print("| --- " * 7 + "|")
    for row, (name, problem) in zip(axes, problems().items()):
        exact = acfem.reference_solution(problem, reference_nodes, cache=picture.parent / "cache")
        studies = results[name] = {}
        for label, scheme in schemes.items():
            try:
                run = acfem.adapt(problem, scheme, max_nodes=max_nodes)
            except acfem.InstabilityError as error:
                run, label = error.run, f"{label}, until unstable"
            if len(run.steps) < 2:
                print(f"| {name} | {label} | | | | | |")
                continue
            study = studies[label] = acfem.convergence(run, exact.solution)
            start = min(1000, study.nodes[-2])
            last = np.flatnonzero(study.nodes <= max_nodes)[-1]
            print(
                f"| {name} | {label} | {study.rate('h1', start):.2f} "
                f"| {study.rate('energy', start):.2f} | {study.nodes[last]} | {study.h1[last]:.1e} "
                f"| {study.energy[last]:.1e} |"
            )
        for ax, quantity in zip(row, ("h1", "energy")):
            acfem.plot_convergence(studies, quantity, ax).set_title(name)
    figure.savefig(picture, dpi=100)
    return results
