"""Load stepping, which follows an equilibrium as its load changes, and past its instabilities.

Start with `path_following.py`, which chooses the loads; `path_state.py` holds its state.
`load_step.py` solves one load, `events.py` confirms a critical load, and `descent.py` goes past it,
with the atoms that `glide/` moves along.
`load_path.py` has the result of `follow_load`, and `ramping.py` applies all this for `adapt`.
"""
