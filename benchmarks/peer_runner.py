"""Runs in a peer's own environment: python peer_runner.py PEER SECONDS, with MATRIX.npy RANK OUT.npz on each line.

It imports the peer once, since one of them compiles for most of a minute, and answers each line with a line.
"""

import os
import signal
import sys
import time

import numpy as np


def nimfa_solver():
    import nimfa

    def solve(a, rank):
        fit = nimfa.Bmf(a, rank=rank, seed="nndsvd", max_iter=100, min_residuals=0, test_conv=1000)()
        return fit.basis(), fit.coef()

    return solve


def boolem_solver():
    from boolem import BEM

    def solve(a, rank):
        model = BEM(a.astype(np.int8), rank, np.ones(a.shape, np.int8))
        model.run()
        return model.U, model.Z

    return solve


def pybmf_solver():
    from PyBMF.models import Asso, BaseModel
    from scipy.sparse import csr_matrix

    BaseModel.show_matrix = lambda *_, **__: None  # it fails without a screen
    stop = Asso._early_stop  # which fails when it runs out of patterns, for want of this argument
    Asso._early_stop = lambda self, msg, verbose=False, k=None: stop(self, msg=msg, verbose=verbose, k=k)

    def solve(a, rank):
        model = Asso(k=rank, tau=0.5, w_fp=0.5)
        model.fit(csr_matrix(a), task="reconstruction", save_model=False, show_logs=False, show_result=False)
        return model.U.toarray(), model.V.toarray().T

    return solve


def run_case(solve, matrix, rank, out):
    a = np.load(matrix)
    np.random.seed(0)
    started = time.perf_counter()
    u, v = map(np.asarray, solve(a.astype(float), int(rank)))
    seconds = time.perf_counter() - started
    np.savez(out, U=u > 0.5, V=(v if v.shape[1] == a.shape[1] else v.T) > 0.5, seconds=seconds)


def give_up(*_):
    raise TimeoutError


if __name__ == "__main__":
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # the peers print a great deal
    solver = {"nimfa": nimfa_solver, "boolem": boolem_solver, "PyBMF": pybmf_solver}[sys.argv[1]]()
    signal.signal(signal.SIGALRM, give_up)
    for line in sys.stdin:
        signal.alarm(int(sys.argv[2]))
        try:
            run_case(solver, *line.split())
            answer = "done"
        except Exception as error:
            answer = "ran out of time" if signal.alarm(0) == 0 else f"failed with {type(error).__name__}"
        signal.alarm(0)
        print(answer, file=answers, flush=True)
