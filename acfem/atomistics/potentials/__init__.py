"""Interatomic potentials of the embedded-atom form, and the site energy that they define.

Start with `pair_functionals`, which has the interface `Potential` and the closed forms. `tabulated`
has the potentials from files, `kernel` evaluates a site's energy and its derivatives for any of
them, and `density_range` checks that a density is one for which the potential is defined.
`compiled_site` is the kernel for compiled loops.
"""

from .pair_functionals import Potential as Potential
