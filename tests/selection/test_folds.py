import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdreg import InputError
from hdreg.data.problem import Problem
from hdreg.families import Binomial, Cox, Gaussian, Multinomial
from hdreg.selection.folds import draw_folds, folds_from_ids


def problem_of(y):
    return Problem(np.zeros((len(y), 1)), np.asarray(y, dtype=float))


@given(st.integers(4, 60), st.integers(2, 60), st.integers(0, 99))
def test_folds_are_an_even_partition(n, nfolds, seed):
    rng = np.random.default_rng(seed)
    folds = draw_folds(problem_of(np.arange(n)), Gaussian(), min(nfolds, n), rng)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(n))
    assert all(sorted([*fold.train, *fold.test]) == list(range(n)) for fold in folds)
    assert np.ptp([len(fold.test) for fold in folds]) <= 1


@pytest.mark.parametrize("seed", range(5))
def test_classes_and_events_are_spread_evenly(seed):
    rng = np.random.default_rng(seed)
    kind = rng.permutation(np.repeat([0, 1, 2], [3, 11, 26]))
    rare = kind == 0
    cases = [
        (Binomial(), rare, rare[:, None]),
        (Cox(), np.c_[np.arange(40), rare], rare[:, None]),
        (Multinomial(), np.eye(3)[kind], np.eye(3)[kind]),
    ]
    for family, y, members in cases:
        folds = draw_folds(problem_of(y), family, 10, rng)
        assert np.ptp([members[fold.test].sum(axis=0) for fold in folds], axis=0).max() == 1


@pytest.mark.parametrize("seed", range(5))
def test_groups_stay_whole_and_rare_cases_are_still_spread(seed):
    rng = np.random.default_rng(seed)
    groups = rng.permutation(np.repeat(np.arange(30) * 7, rng.integers(1, 6, 30)))
    y = groups < 35
    folds = draw_folds(problem_of(y), Binomial(), 5, rng, groups=groups)
    for fold in folds:
        assert not set(groups[fold.train]) & set(groups[fold.test])
        assert len(set(groups[fold.test][y[fold.test]])) == 1
    assert np.ptp([len(fold.test) for fold in folds]) <= 8


def test_impossible_folds_are_refused_with_the_counts():
    rng, one_case = np.random.default_rng(0), problem_of(np.arange(40) == 3)
    with pytest.raises(InputError, match=r"all the rows with an event \(1 of 40\)"):
        draw_folds(one_case, Binomial(), 10, rng)
    with pytest.raises(InputError, match="nfolds=41 is more than the number of rows, 40"):
        draw_folds(one_case, Gaussian(), 41, rng)
    with pytest.raises(InputError, match="number of groups, 2"):
        draw_folds(one_case, Gaussian(), 3, rng, groups=np.arange(40) % 2)
    with pytest.raises(InputError, match="at least 2 are needed"):
        draw_folds(problem_of([1, 2]), Gaussian(), 2, rng)
    with pytest.raises(InputError, match="all the rows with a non-event"):
        folds_from_ids(problem_of([0, 0, 1, 1, 1]), Binomial(), np.array([0, 0, 1, 1, 2]))
