# Robust rotation averaging: one hypothesis on each edge, some of them wrong.
#   measync solve rotations.g2o --config config/examples/rotation_averaging.yaml --out out
/**:
  ros__parameters:
    group: so3
    objective: sinkhorn
    # On single hypotheses the squared divergence is a loss of d^2p, which outliers dominate.
    squared_divergence: false
    # Under 1, an edge pulls less the more it disagrees.
    cost_power: 0.5
    # In rad: about the noise of a good edge. Smaller errors are averaged as in least squares.
    cost_smoothing: 0.003
