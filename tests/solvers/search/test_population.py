import threading
from dataclasses import replace

import numpy as np
from support import oracle
from support.problems import problem_of

from bmf_cli.core.threads import Pool
from bmf_cli.solvers.base import population
from bmf_cli.solvers.base.population import Population
from bmf_cli.solvers.search.children import ChildMaker


def noise(rows=60):
    problem = problem_of(oracle.random_matrix(np.random.default_rng(0), rows, 30), 6, "boolean", 1)
    return problem.on(problem.data.split_weights()[0])


def history(problem, threads):
    with Pool(threads) as pool:
        breeder = ChildMaker(problem, 0)
        bred = Population(replace(problem, pool=pool), breeder, 0, [], problem.no_factors())
        return [(work, bred.best.cost, bred.best.v.tolist()) for work in bred.evolve(1e8, breeder.first_work(1e8, 1e8))]


def test_sixteen_threads_work_at_once_and_change_nothing(monkeypatch):
    monkeypatch.setattr(population, "STALE", 5)
    problem = noise(700)  # long enough for samples
    alone = history(problem, 1)
    all_begun = threading.Barrier(16, timeout=60)
    make_child = ChildMaker.make_child

    def in_company(self, number, *rest):
        if number < 16:
            all_begun.wait()
        return make_child(self, number, *rest)

    monkeypatch.setattr(ChildMaker, "make_child", in_company)
    assert history(problem, 16) == alone


def test_a_converged_population_gives_way_to_founders_and_the_best_is_kept(monkeypatch):
    monkeypatch.setattr(population, "STALE", 10)
    monkeypatch.setattr(population, "FRESH", 0)
    late_founders = []
    make_child = ChildMaker.make_child

    def noting(self, number, parents, *rest):
        if not parents and number > ChildMaker.ahead:
            late_founders.append(number)
        return make_child(self, number, parents, *rest)

    monkeypatch.setattr(ChildMaker, "make_child", noting)
    costs = [cost for _, cost, _ in history(noise(), 1)]
    assert late_founders
    assert costs == sorted(costs, reverse=True)
