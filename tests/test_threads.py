"""The limit on BLAS threads lasts as long as any solve that asked for it, and no longer."""

import scipy.linalg  # noqa: F401
from threadpoolctl import ThreadpoolController

from structgm.threads import one_blas_thread


def test_overlapping_solves_restore_the_callers_setting():
    blas = ThreadpoolController().select(user_api="blas")
    with blas.limit(limits=2):
        before = blas.info()
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert any(pool["num_threads"] == 1 for pool in blas.info()) or not before
        second.__exit__(None, None, None)
        assert blas.info() == before
