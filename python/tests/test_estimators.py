"""`dbp_mpi.sklearn`, against scikit-learn's own estimators and checks."""

import pickle
import tracemalloc
from typing import Any

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn import exceptions, linear_model
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit
from sklearn.utils.estimator_checks import check_estimator
from support import assert_proved, planted

from dbp_mpi import sklearn as ours

RANDOM = np.random.default_rng(0)
X = RANDOM.standard_normal((60, 12)) + 1
Y = X[:, :4] @ RANDOM.standard_normal((4, 2)) + RANDOM.standard_normal((60, 2)) + 3
y = Y[:, 0]
WEIGHTS = RANDOM.integers(0, 4, 60).astype(float)
SHUFFLED = ShuffleSplit(3, random_state=0)
TIGHT = {"tol": 1e-12, "max_iter": 100_000}

FORMS = pytest.mark.parametrize("form", [{}, {"positive": True}, {"fit_intercept": False}])
STORAGES = pytest.mark.parametrize("storage", [np.asarray, scipy.sparse.csr_array])
WEIGHTINGS = pytest.mark.parametrize("weights", [None, WEIGHTS])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.filterwarnings("ignore:.*infeasible:dbp_mpi.ConvergenceWarning")
@pytest.mark.parametrize("name", ours.__all__)
def test_estimators_pass_scikit_learns_checks(name: str) -> None:
    estimator = getattr(ours, name)(**{"alphas": 5} if name.endswith("CV") else {})
    assert "passed" in {check["status"] for check in check_estimator(estimator)}


@STORAGES
@WEIGHTINGS
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("Lasso", {}),
        ("Lasso", {"positive": True, "fit_intercept": False}),
        ("ElasticNet", {"l1_ratio": 0.3}),
        ("ElasticNet", {"l1_ratio": 0}),
        ("ElasticNet", {"positive": True}),
        ("MultiTaskLasso", {}),
    ],
)
def test_fits_are_scikit_learns(name: str, parameters: Any, weights: Any, storage: Any) -> None:
    own = getattr(ours, name)(0.1, tol=1e-11, **parameters).fit(storage(X), Y, weights)
    other = getattr(linear_model, name)(0.1, **parameters, **TIGHT).fit(X, Y, weights)
    assert_allclose(own.coef_, other.coef_, atol=1e-5)
    assert_allclose(own.predict(storage(X)), other.predict(X), atol=1e-4)
    assert np.shape(own.dual_gap_) == np.shape(other.dual_gap_)
    assert_allclose(own.sparse_coef_.toarray(), own.coef_)


@FORMS
@STORAGES
@WEIGHTINGS
@pytest.mark.parametrize(
    ("name", "choices"),
    [
        ("LassoCV", {"alphas": 8}),
        ("LassoCV", {"alphas": [0.1, 1, 0.01], "cv": SHUFFLED}),
        ("ElasticNetCV", {"alphas": 6, "l1_ratio": [0.3, 1], "cv": KFold(3)}),
        (
            "ElasticNetCV",
            {"alphas": [0.3, 0.03], "l1_ratio": [0, 0.5], "cv": SHUFFLED},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:::sklearn")
def test_cross_validation_makes_scikit_learns_choice(
    name: str, choices: Any, form: Any, weights: Any, storage: Any
) -> None:
    own = getattr(ours, name)(**choices, **form, tol=1e-11).fit(storage(X), y, weights)
    other = getattr(linear_model, name)(**choices, **form, **TIGHT).fit(X, y, weights)
    for attribute in "alphas_", "mse_path_", "alpha_", "coef_", "intercept_":
        expected = getattr(other, attribute)
        assert np.shape(getattr(own, attribute)) == np.shape(expected)
        assert_allclose(getattr(own, attribute), expected, rtol=1e-4, atol=1e-5)
    assert own.l1_ratio_ == getattr(other, "l1_ratio_", 1)


@pytest.mark.parametrize("name", ["Lasso", "ElasticNet", "MultiTaskLasso", "GroupLasso"])
def test_an_alpha_of_zero_is_least_squares(name: str) -> None:
    expected = linear_model.LinearRegression().fit(X, Y, WEIGHTS)
    assert_allclose(getattr(ours, name)(0).fit(X, Y, WEIGHTS).coef_, expected.coef_, atol=1e-9)
    positive = getattr(ours, name)(0, positive=True, fit_intercept=False).fit(X, Y)
    assert_allclose(positive.coef_[0], scipy.optimize.nnls(X, y)[0], atol=1e-9)


def test_an_infinite_weight_leaves_its_group_out_even_of_least_squares() -> None:
    model = ours.GroupLasso(0, groups=np.arange(12) // 6, weights=[1, np.inf]).fit(X, y)
    expected = linear_model.LinearRegression().fit(X[:, :6], y).coef_
    assert_allclose(model.coef_, np.r_[expected, np.zeros(6)], atol=1e-9)


def test_cross_validation_on_constant_data_gives_the_mean() -> None:
    for data, target in (np.full_like(X, 0.1), y), (X, np.full_like(y, 0.1)):
        model = ours.LassoCV(alphas=5).fit(data, target)
        assert not model.coef_.any()
        assert model.intercept_ == pytest.approx(target.mean())


def test_groups_of_rows_reach_the_splitter() -> None:
    groups = np.arange(60) % 7
    own = ours.LassoCV(alphas=4, cv=GroupKFold(3)).fit(X, y, groups=groups)
    folds = list(GroupKFold(3).split(X, y, groups))
    other = linear_model.LassoCV(alphas=4, cv=folds, **TIGHT).fit(X, y)
    assert_allclose(own.mse_path_, other.mse_path_, rtol=1e-5)


def test_cross_validation_can_choose_least_squares() -> None:
    exact = X @ np.arange(12)
    model = ours.LassoCV(alphas=[0, 0.1]).fit(X, exact)
    assert model.alpha_ == 0
    assert_allclose(model.coef_, np.arange(12), atol=1e-9)


def test_a_group_lasso_with_weights_is_proved_on_repeated_rows() -> None:
    form: Any = {"groups": np.arange(12) % 4, "weights": np.array([1, 0.2, 0.5, 30])}
    model = ours.GroupLasso(0.2, tol=1e-12, **form).fit(X, y, WEIGHTS)
    rows = np.repeat(np.arange(60), WEIGHTS.astype(int))
    lam = 0.2 * len(rows)
    dual = (y[rows] - model.predict(X[rows])) / lam
    scale = 1 + 1e-5
    proof = (model.coef_, dual / scale, model.intercept_)
    assert_proved(X[rows], y[rows], *proof, lam=lam, intercept=True, **form)
    assert np.array_equal(model.coef_ == 0, form["groups"] == 3)


def test_the_dual_gap_bounds_the_excess_of_scikit_learns_objective() -> None:
    def objective(model: Any) -> Any:
        penalty = np.linalg.norm(model.coef_, axis=0).sum()
        squares = ((model.predict(X) - Y) ** 2).sum(axis=1)
        return np.average(squares, weights=WEIGHTS) / 2 + 0.1 * penalty

    with pytest.warns(exceptions.ConvergenceWarning):
        rough = ours.MultiTaskLasso(0.1, max_iter=8).fit(X, Y, WEIGHTS)
    least = objective(linear_model.MultiTaskLasso(0.1, **TIGHT).fit(X, Y, WEIGHTS))
    assert 0 < objective(rough) - least <= rough.dual_gap_
    assert rough.dual_gap_ == pytest.approx(rough.result_.gap * objective(rough))


def test_basis_pursuit_counts_a_row_as_often_as_its_weight() -> None:
    A, b, x = planted()
    assert_allclose(ours.BasisPursuit().fit(A, b).coef_, x, atol=1e-8)
    rows = np.repeat(np.arange(20), WEIGHTS[:20].astype(int))
    repeated = ours.BasisPursuit(1.0).fit(A[rows], b[rows])
    assert_allclose(ours.BasisPursuit(1.0).fit(A, b, WEIGHTS[:20]).coef_, repeated.coef_, atol=1e-8)


def test_a_warm_start_takes_no_step_even_after_pickling() -> None:
    model = pickle.loads(pickle.dumps(ours.Lasso(0.1, warm_start=True).fit(X, y)))
    assert model.fit(X, y).n_iter_ == 0
    assert model.fit(X[:, :5], y).coef_.shape == (5,)


@pytest.mark.parametrize("name", ["ElasticNet", "ElasticNetCV", "Lasso", "LassoCV"])
def test_all_of_scikit_learns_parameters_are_accepted(name: str) -> None:
    parameters = getattr(linear_model, name)().get_params()
    assert getattr(ours, name)(**parameters).fit(X, y).get_params() == parameters


def test_cross_validation_copies_no_rows_in_python() -> None:
    tall = np.random.default_rng(1).standard_normal((4000, 100))
    target = tall[:, 0] + tall[:, 1]
    tracemalloc.start()
    ours.LassoCV(alphas=3, eps=0.1).fit(tall, target)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < tall.nbytes / 4


@pytest.mark.parametrize(
    ("estimator", "arguments", "message"),
    [
        (ours.Lasso(-1), {}, "alpha must"),
        (ours.Lasso(np.nan), {}, "alpha must"),
        (ours.Lasso(1e-200), {}, "alpha must"),
        (ours.Lasso(max_iter=0), {}, "max_iter must"),
        (ours.Lasso(tol=-1), {}, "tol must"),
        (ours.Lasso(positive="yes"), {}, "positive must"),
        (ours.Lasso(fit_intercept=None), {}, "fit_intercept must"),
        (ours.Lasso(), {"sample_weight": -WEIGHTS}, "sample_weight must"),
        (ours.Lasso(), {"sample_weight": WEIGHTS[1:]}, "sample_weight has the shape"),
        (ours.Lasso(), {"sample_weight": 0}, "sample_weight is zero"),
        (ours.ElasticNet(l1_ratio=2), {}, "l1_ratio must"),
        (ours.MultiTaskLasso(), {}, "y must have a column for each task"),
        (ours.GroupLasso(groups=[0, 1]), {}, "groups must have a label for each of the 12"),
        (ours.GroupLasso(weights=[1, 2]), {}, "weights must have a number"),
        (ours.Lasso(), {"X": 1e200 * X}, r"X\[\d+, \d+\] is"),
        (ours.LassoCV(alphas=[1]), {"y": 1e200 * y}, r"y\[\d+\] is"),
        (ours.LassoCV(eps=1e-200), {}, "alphas · n_samples"),
        (ours.LassoCV(alphas=[0.1, -1]), {}, r"alphas\[1\] must"),
        (ours.LassoCV(alphas=[]), {}, "alphas must"),
        (ours.LassoCV(alphas=0), {}, "alphas must"),
        (ours.LassoCV(eps=0), {}, "eps must"),
        (ours.LassoCV(cv=[([0, 1], [60])]), {}, "cv does not choose"),
        (ours.LassoCV(), {"sample_weight": np.arange(60) >= 12}, "sample_weight is zero for all"),
        (ours.ElasticNetCV(l1_ratio=0), {}, "give a list of alphas"),
    ],
)
def test_errors_name_the_callers_argument(estimator: Any, arguments: Any, message: str) -> None:
    with pytest.raises(ValueError, match=message):
        estimator.fit(**{"X": X, "y": y} | arguments)
