"""A graph that grows with the area, and not with time. docs/lifelong.md has the method.

`engine.py` stands between the `Synchronizer` and the solver. `compaction.py` folds settled edges
into a `Archive`, from which the next engine starts.
"""
