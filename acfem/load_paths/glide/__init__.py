"""Atoms that travel with gliding dislocations, while the crystal behind them returns to elements.

`descent.py` calls `travelling.py` each time that slip nears the interface. That has `wake.py`
measure the slip so far, `relocation.py` move cores that have a free way, and `balls.py` give them
atoms.
"""
