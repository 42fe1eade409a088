"""The examples of the Libra paper, and the work that the benchmarked calls take."""

import numpy as np
import pytest

import hdreg as hd
from benchmarks import workloads


def test_sunwukongs_three_companions_enter_first(paper_data):
    west = 2 * paper_data("west10") - 1
    path = hd.lb("Sunwukong ~ .", west, kappa=1, family="binomial", standardize=False)
    three = path.at(index=np.flatnonzero(path.df == 3)[0])
    assert set(three.selected) == {"Tangseng", "Zhubajie", "Shaseng"}
    assert (three.params[three.selected] > 0).all()


def test_ggm_on_west10_has_the_papers_sparsity(paper_data):
    path = hd.ggm(2 * paper_data("west10") - 1, kappa=1, alpha=0.01, nt=1000)
    assert round(path.sparsity[719], 2) == 0.51


def test_ising_on_the_dream_has_the_papers_sparsity(paper_data):
    dream = paper_data("dream")
    early = dream.pop("chap80") > 0
    main = dream.loc[:, dream[early].sum() >= 30]
    for rows, point in ((early, 372), (~early, 343)):
        path = hd.ising(main, subset=rows, kappa=10, alpha=0.1, nt=1000)
        # The paper counts the pairs of 19 columns, one of which is not a character.
        assert round(path.n_edges[point] / (19 * 18 / 2), 1) == 0.2
        assert path.at(sparsity=0.2).n_edges == round(0.2 * 18 * 17 / 2)


def assert_little_work(stretches, steps, full_step):
    assert sum(taken for taken, _, _ in stretches) == steps
    assert len(stretches) < steps / 20
    assert sum(taken * cost for taken, cost, _ in stretches) < steps * full_step / 10


def test_ising_recovers_the_grid_exactly(paper_data, stretches):
    spins = paper_data("isingdata")
    path = hd.ising(spins, kappa=10, alpha=0.1, trate=30)
    for point in range(11, 27):
        np.testing.assert_array_equal(path.at(index=point).adjacency, spins.attrs["J"] != 0)
    assert_little_work(stretches, 447, 2 * 5000 * 100 * 100)


@pytest.mark.parametrize(
    ("workload", "options", "steps"),
    [
        (workloads.mid, {"kappa": 16, "alpha": 1 / 192, "trate": 20}, 3128),
        (
            workloads.logistic,
            {"kappa": 4, "alpha": 1 / 12, "trate": 10, "family": "binomial"},
            1192,
        ),
    ],
)
def test_wide_regressions_step_few_columns(workload, options, steps, stretches):
    X, y = workload(np.random.default_rng(0))
    assert set(hd.lb(X, y, **options).at(index=70).selected) >= {"x1", "x251"}
    assert_little_work(stretches, steps, 2 * X.size)
