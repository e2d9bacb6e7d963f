# What became of one edge. The arrays have an entry for each hypothesis, in the order sent.

int32 NONE=-1  # as chosen: every hypothesis is false

uint64 edge                    # accepted edges are numbered from 0
builtin_interfaces/Time stamp  # as sent: with the frames, it tells a front-end which edge is meant
uint64[] from_frames
uint64[] to_frames
float64[] priors               # with none_prior they sum to 1
float64[] posteriors           # with none_posterior they sum to 1
float64 none_prior             # that every hypothesis is false
float64 none_posterior
int32 chosen                   # the hypothesis of the likeliest solution, or NONE
