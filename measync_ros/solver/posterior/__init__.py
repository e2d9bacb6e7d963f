"""The `posterior` objective: multi-hypothesis tracking on an incremental smoother.

Each package imports only those before it: model, smoother, association, hypotheses, moves,
marginals. `objective` ties them together.
"""
