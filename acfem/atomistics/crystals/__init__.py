"""The perfect crystal under a uniform deformation, from the user's input to the host of a problem.

Start with `material`: a `Material` is a lattice with a potential. `orientation` adds the view of a
problem, whole or in plane strain, and `host` fixes the deformation `B`. `engine_material` and
`engine_host` are their counterparts for an engine. The other modules find a ground state, a
deformation for a stress, the structure of a file's metal, and the cause of an instability.
"""
