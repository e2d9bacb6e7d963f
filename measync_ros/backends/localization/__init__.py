"""Finding and following the robot in a saved map, which stays as it is.

`localiser` is the loop. It keeps a `belief`, which `scans`, landmarks and hints weigh against the
`fixed_map`.
"""
