"""The result of `adapt`: its steps, their table, and the series of files for ParaView.

`LoadPath` uses the same steps, table and files.
"""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acfem.errors import SolveError
from acfem.estimators.estimate import Estimate, is_measured, save_with_vectors
from acfem.io.exports.paraview import write_script
from acfem.io.files import PathLike, write_csv, write_pvd
from acfem.io.plots import plot_curves
from acfem.model.model import system_of
from acfem.model.problem import Problem
from acfem.results.export import first_view, suffix
from acfem.results.solution import Solution, field_of, mode_of

Table = Mapping[str, Sequence[Any]]
"""Columns by name, each with one entry for each step."""
ESTIMATORS = ("truncation", "modelling", "coarsening")
SERIES_SUFFIXES = (".pvd", ".csv")


@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """One solution of a run or a load path, with its error estimate.

    Attributes
    ----------
    solution : Solution
        The equilibrium on this step's model.
    estimate : Estimate
        Its estimators and its error.
    seconds : float
        The wall time of the refinement, the solve and the estimate. On a load path it covers all
        adaptive steps at that load.
    calls : int
        How often an engine was called in that time. It is zero with a pair functional.
    """

    solution: Solution
    estimate: Estimate
    seconds: float
    calls: int = 0

    def __repr__(self) -> str:
        model, known = self.solution.model, is_measured(self.estimate)
        error = (
            f"{self.estimate.error:.3g}"
            if known
            else "not computed yet (read .error of its estimate)"
        )
        calls = f", {self.calls} calls" if self.calls else ""
        return (
            f"<Step: {model.n_nodes} nodes, {model.n_atoms} atoms, energy "
            f"{self.solution.energy:.9g}, error {error}, {self.seconds:.2f} s{calls}>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """The result of `adapt`: its steps, and the reason for which it ended.

    Printing a run shows its table. That solves nothing, so an error that has not been computed yet
    appears as a dash.

    Attributes
    ----------
    steps : tuple of Step
        The steps in order, each with its `solution`, `estimate` and `seconds`.
    stop_reason : str
        One of the following.

        - "tol": the error is within the tolerance.
        - "max_nodes" or "max_steps": the last step has met that limit.
        - "max_radius": truncation is the largest error, and the domain may not grow.
        - "saturated": nothing is left to refine.
        - "interrupted" or "failed": this is the `run` of an exception, from Ctrl-C or another.

    Examples
    --------
    >>> import acfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> problem = acfem.Problem(crystal, [acfem.Vacancies([(0, 0)])], crystal.ground_state())
    >>> run = acfem.adapt(problem, acfem.GRAC(), max_steps=2)
    >>> run
    <Run: 2 steps, stopped by max_steps>
    >>> errors = run.history()["error"]
    >>> print(errors[1] < errors[0])
    True
    """

    steps: tuple[Step, ...]
    stop_reason: str

    @property
    def solution(self) -> Solution:
        """The `Solution` of the last step. A run without a step raises `SolveError`."""
        if not self.steps:
            raise SolveError("this run ended before its first step, so it has no solution")
        return self.steps[-1].solution

    def history(self) -> dict[str, list[Any]]:
        """Tabulate the steps. This computes each error that is not known yet.

        Returns
        -------
        dict of str to list
            The columns, each with one entry for each step.

            - "step": its index.
            - "nodes", "atoms", "radius": the model's `n_nodes`, `n_atoms` and `radius`. The last is
              in hops, and None for a body.
            - "energy": that of the solution, in eV.
            - "truncation", "modelling", "coarsening": the three estimators.
            - "error", "energy_error": the H1 error and the energy's, as in `Estimate`.
            - "seconds": the step's wall time.
            - "calls": the step's calls to an engine. Only a run with an engine has this column.
        """
        return history(self.steps)

    def save(self, path: PathLike) -> None:
        """Write the steps for ParaView, or their table alone.

        This computes each error that is not known yet. It writes no checkpoints; for those, give
        `output` to `adapt`.

        Parameters
        ----------
        path : str or path
            With `a.csv`, the table of `history` is written. With `a.pvd`, so are that collection,
            its files `a_000.vtu`, `a_001.vtu`, ... and the script `a.paraview.py`.

        Raises
        ------
        InputError
            If the extension is another, or a file cannot be written.
        """
        save_series(path, self.steps, self.history())

    def plot(self, ax: Any = None) -> Any:
        """Draw the H1 error and the estimators against the number of nodes, on logarithmic axes.

        The estimators are divided by the crystal's modulus, which gives them the error's units.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        table, modulus = self.history(), system_of(self.solution.model).host.modulus
        curves = {"predicted error": (table["nodes"], table["error"])}
        for name in ESTIMATORS:
            if any(table[name]):
                curves[f"{name} estimator"] = table["nodes"], [eta / modulus for eta in table[name]]
        return plot_curves(curves, "nodes N", "H1 error", ax)

    def __str__(self) -> str:
        return f"{summary(self.steps, {})}\nstopped: {self.stop_reason}"

    def __repr__(self) -> str:
        return f"<Run: {len(self.steps)} steps, stopped by {self.stop_reason}>"


def engine_calls(problem: Problem) -> int:
    """How often the engine of the `problem` has been called so far; zero if it has none."""
    return getattr(problem.crystal.potential, "calls", 0)


def history(steps: Sequence[Step], measure: bool = True) -> dict[str, list[Any]]:
    """The table of the `steps`, with the columns that `Run.history` lists.

    If `measure` is false, no richer model is solved, and the errors that would need one are None.
    """
    models = [step.solution.model for step in steps]
    known = [step.estimate if measure or is_measured(step.estimate) else None for step in steps]
    table: dict[str, list[Any]] = {
        "step": list(range(len(steps))),
        "nodes": [model.n_nodes for model in models],
        "atoms": [model.n_atoms for model in models],
        "radius": [model.radius for model in models],
        "energy": [step.solution.energy for step in steps],
        **{name: [getattr(step.estimate, name) for step in steps] for name in ESTIMATORS},
        "error": [None if eta is None else eta.error for eta in known],
        "seconds": [step.seconds for step in steps],
        "energy_error": [None if eta is None else eta.energy_error for eta in known],
    }
    calls = [step.calls for step in steps]
    return table | {"calls": calls} if any(calls) else table


def summary(steps: Sequence[Step], first: Table) -> str:
    """The table of the `steps` as text, after the columns `first`. Nothing is solved for it."""
    table = {**first, **history(steps, measure=False)}
    if None not in table["error"]:
        return as_text(table)
    return (
        f"{as_text(table)}\nerrors shown as - are not computed yet, since each takes a richer "
        "model: read steps[k].estimate.error for one, or history() for all"
    )


def as_text(table: Table) -> str:
    """The `table` in aligned columns."""
    formats = {"energy": ".8f", "seconds": ".2f", "load": ".6g"}

    def cell(name: str, value: Any) -> str:
        if value is None:
            return "-"
        return format(value, formats.get(name, ".2e")) if isinstance(value, float) else str(value)

    columns = [[name, *(cell(name, value) for value in table[name])] for name in table]
    padded = [[text.rjust(max(map(len, column))) for text in column] for column in columns]
    return "\n".join("  ".join(row) for row in zip(*padded))


def save_series(
    path: PathLike, steps: Sequence[Step], table: Table, first: int = 0, modes: Container[int] = ()
) -> None:
    """Write the `table` as a .csv file, and for a .pvd `path` also the files for ParaView.

    The steps from the index `first` on are written before the collection, so that it never names a
    missing file. Those with an index in `modes` get their softest mode as the field "mode".
    ParaView's time is the table's load if it has one that rises throughout, and else the step's
    index.
    """
    if suffix(path, SERIES_SUFFIXES) == ".pvd":
        files = [step_file(path, index, ".vtu") for index in range(len(steps))]
        for index, step in list(enumerate(steps))[first:]:
            vectors = {"mode": mode_of(step.solution)} if index in modes else {}
            save_with_vectors(files[index], step.estimate, vectors)
        loads = table.get("load", table["step"])
        rising = all(a < b for a, b in zip(loads, loads[1:]))
        write_pvd(path, files, loads if rising else table["step"])
        for step in steps[-1:]:
            write_script(path, first_view(system_of(step.solution.model), field_of(step.solution)))
    write_csv(Path(path).with_suffix(".csv"), table)


def step_file(series: PathLike, index: int, extension: str) -> Path:
    """The path of one step's file: `a_003.vtu` for the step 3 of the `series` `a.pvd`."""
    return Path(series).with_name(f"{Path(series).stem}_{index:03d}{extension}")
