"""A solve keeps NumPy to one thread, and leaves it as it was."""

from threadpoolctl import threadpool_info, threadpool_limits

from bilevel_milp.engine.blas import one_blas_thread


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_last_of_two_overlapping_solves_lifts_the_limit():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        before = counts()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert counts() != before or before <= {1}
        second.__exit__(None, None, None)
        assert counts() == before
