"""Every group operation. Nothing is imported here, so that front-ends start without torch.

`groups` is what the solver differentiates and batches, and `kernels` its twin for numba.
`matrices` converts and composes the poses of messages and files.
"""
