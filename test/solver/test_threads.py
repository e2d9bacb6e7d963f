import torch
from threadpoolctl import threadpool_info, threadpool_limits

from measync_ros.solver.threads import one_thread


def counts():
    blas = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
    return torch.get_num_threads(), blas


def test_the_solver_keeps_to_one_thread_and_gives_the_others_back():
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    with threadpool_limits(2, "blas"):
        before = counts()
        with one_thread():
            own, blas = counts()
        after = counts()
    torch.set_num_threads(threads)
    assert own == 1 and 1 in blas
    assert after == before
