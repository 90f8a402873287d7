"""The result of `follow_load`: the stable states along the loads, and the events between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acfem.adaptivity.history import Step, history, save_series, summary
from acfem.arrays import Array
from acfem.continuum.conditions.supports_and_loads import Boundary, boundary_facets
from acfem.continuum.contact.indenter import Indenter
from acfem.errors import InputError
from acfem.io.files import PathLike
from acfem.io.plots import plot_curves
from acfem.meshing.user_meshes.named_points import named_points
from acfem.model.model import system_of
from acfem.results.labels import labelled
from acfem.results.solution import Solution, field_of
from .events import Event


@dataclass(frozen=True, eq=False, repr=False)
class LoadPath:
    """The result of `follow_load`: the stable states, and the losses of stability between them.

    Printing a path shows its table and its events, and solves nothing.

    Attributes
    ----------
    loads : (n,) array
        The load of each step. They are the given loads that were reached, and any that the halving
        of an increment has put between them.
    steps : tuple of Step
        The state at each of the `loads`, with its `solution`, `estimate` and `seconds`.
    critical_load : float or None
        The load of the first event, or None if there is none.
    events : tuple of Event
        The losses of stability in order, each with its `load`, `uncertainty`, `where`, `step` and
        `buckling`.
    stop_reason : str
        One of the following.

        - "finished": all loads were reached.
        - "unstable": the path stopped at an event.
        - "element": what failed was an element that atoms could not replace.
        - "runaway": a dislocation or a crack did not come to rest where atoms can follow it.
        - "failed": no equilibrium was found even with the shortest increment, a model was past a
          size limit, or this is the `run` of an exception.
        - "interrupted": this is the `run` of the exception from Ctrl-C.

    Examples
    --------
    The force that pulls a square plate, over the displacement of its top:

    >>> import acfem
    >>> import skfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> plate = skfem.MeshTri().refined(2).scaled([60, 60]).with_defaults()
    >>> def pulled(lift):
    ...     held = [acfem.Dirichlet("bottom"), acfem.Dirichlet("top", [0, lift])]
    ...     return acfem.Problem(crystal, mesh=plate, conditions=held)
    >>> path = acfem.follow_load(pulled, [0.2, 0.4], acfem.GRAC(), max_nodes=1)
    >>> path
    <LoadPath: 2 steps, critical load None, stop reason 'finished'>
    >>> print(path.displacements("top")[:, 1].round(2), path.reactions("top")[:, 1].round())
    [0.2 0.4] [21. 41.]
    """

    loads: Array
    steps: tuple[Step, ...]
    critical_load: float | None
    events: tuple[Event, ...] = ()
    stop_reason: str = "finished"

    def reactions(self, boundary: Boundary | Indenter) -> Array:
        """Compute the force of an indenter, or of the supports on a boundary, at each load.

        Parameters
        ----------
        boundary : str, callable or Indenter
            As in `Solution.reaction`. The name of its boundary will do for a single indenter.

        Returns
        -------
        (n, m) array
            `Solution.reaction` at each of the `loads`, in eV/Å.

        Raises
        ------
        InputError
            If the crystal is infinite, or the mesh has no such boundary.
        """
        return np.array([step.solution.reaction(boundary) for step in self.steps])

    def displacements(self, boundary: Boundary) -> Array:
        """Compute the mean displacement of a boundary at each load.

        Parameters
        ----------
        boundary : str or callable
            The name of a boundary or point of the mesh, or a predicate of position, as in
            `Dirichlet`.

        Returns
        -------
        (n, m) array
            The mean of `u` over the boundary's length at each of the `loads`, in Å.

        Raises
        ------
        InputError
            If the crystal is infinite, or the mesh has no such boundary.
        """
        return np.array([_mean_displacement(step.solution, boundary) for step in self.steps])

    def history(self) -> dict[str, list[Any]]:
        """Tabulate the steps. This computes each error that is not known yet.

        Returns
        -------
        dict of str to list
            The column "load" and those of `Run.history`, each with one entry for each step.
        """
        return {"load": self.loads.tolist()} | history(self.steps)

    def save(self, path: PathLike) -> None:
        """Write the steps for ParaView, or their table alone, as `Run.save` does.

        ParaView's time is the load if that rises throughout, and else the step's index. The last
        stable step before each event has its softest mode as the field "mode".

        Parameters
        ----------
        path : str or path
            A .pvd file for the steps with their table, or a .csv file for the table alone.

        Raises
        ------
        InputError
            If the extension is another, or a file cannot be written.
        """
        save_series(path, self.steps, self.history(), modes=[event.step for event in self.events])

    def plot(self, boundary: Boundary | None = None, component: int = -1, ax: Any = None) -> Any:
        """Draw the force on a boundary against its displacement, or the energy against the load.

        Parameters
        ----------
        boundary : str or callable, optional
            The boundary, as in `reactions`. If it is not held, the load is drawn in place of the
            reaction. Without a boundary, the energy is drawn.
        component : int, default -1
            The component of the force and of the displacement, by default the last.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If a boundary is given that the problem does not have.
        """
        if not self.steps:
            raise InputError("this path ended before its first step, so it has nothing to draw")
        host = system_of(self.steps[0].solution.model).host
        if boundary is None:
            curves = {"energy": (self.loads, np.array([s.solution.energy for s in self.steps]))}
            return plot_curves(curves, "load", labelled("energy", "energy", host), ax, log=False)
        reaction = self.reactions(boundary)[:, component]
        name, force = (
            (labelled("reaction", "force", host), reaction)
            if reaction.any()
            else ("load", self.loads)
        )
        label = boundary if isinstance(boundary, str) else "boundary"
        curves = {label: (self.displacements(boundary)[:, component], force)}
        return plot_curves(curves, labelled("displacement", "length", host), name, ax, log=False)

    def __str__(self) -> str:
        events = "".join(f"\nevent: {event}" for event in self.events)
        table = summary(self.steps, {"load": self.loads.tolist()})
        return f"{table}{events}\nstopped: {self.stop_reason}\ncritical load: {self.critical_load}"

    def __repr__(self) -> str:
        critical = None if self.critical_load is None else f"{self.critical_load:.6g}"
        events = f", {len(self.events)} events" if len(self.events) > 1 else ""
        return (
            f"<LoadPath: {len(self.steps)} steps{events}, critical load {critical}, "
            f"stop reason {self.stop_reason!r}>"
        )


def _mean_displacement(solution: Solution, boundary: Boundary) -> Array:
    """The mean (m,) of `u` over a named point's nodes, or over a boundary by Simpson's rule."""
    if solution.model.problem.mesh is None:
        raise InputError("an infinite crystal has no boundary; use displacement_at")
    mesh = solution.model.mesh
    if boundary in named_points(mesh) and boundary not in (mesh.boundaries or {}):
        return field_of(solution)[named_points(mesh)[str(boundary)]].mean(axis=0)
    start, end = mesh.p[:, mesh.facets[:, boundary_facets(mesh, boundary)]].swapaxes(0, 1)
    u = solution.displacement_at(np.stack([start, (start + end) / 2, end], axis=-1))
    length = np.linalg.norm(end - start, axis=0)
    return u @ np.array([1, 4, 1]) / 6 @ length / length.sum()
