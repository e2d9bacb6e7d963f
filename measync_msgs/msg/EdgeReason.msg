# Why an edge got its verdict.

uint64 edge
string state                   # accepted, rejected, waiting, withdrawn or pinned
string text                    # the reason, in a few sentences
HypothesisReason[] hypotheses  # in the order sent
