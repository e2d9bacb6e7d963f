# How one hypothesis fares in the likeliest solution. A figure that cannot be had is NaN.

float64 miss_distance  # m by which the map misses it
float64 miss_angle     # rad
float64 chi2           # against the map with this edge left out, in units of the learnt noise
float64 gate           # the chi2 beyond which false explains the miss better than true
uint64[] supports      # edges that agree with it
uint64[] conflicts     # edges that contradict it
