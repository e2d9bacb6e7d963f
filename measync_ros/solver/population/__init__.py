"""The search of a block with no backbone, by many particles that descend together.

Start at `search`. It knows nothing of the incremental solver, which `posterior.blocks` joins it to.
"""
