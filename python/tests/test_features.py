"""Panels, clustered errors, points and couples, against pyfixest, statsmodels and simulation."""

import itertools

import numpy as np
import pandas as pd
import pyfixest
import pytest
import scipy.sparse
import statsmodels.api as sm
from numpy.testing import assert_allclose

import invot

LONG = {"from_": "origin", "to": "target", "value": "flow", "group": "year", "pool": True}
pytestmark = pytest.mark.filterwarnings("ignore::invot.TableWarning")


def panel(rng, n=9, years=4):
    """An unbalanced panel in shuffled lines, in which the first two types never trade."""
    cells = list(itertools.product(range(years), range(n), range(n)))
    frame = pd.DataFrame(cells, columns=["year", "origin", "target"])
    frame["link"] = np.minimum(frame.origin, frame.target) * n + np.maximum(
        frame.origin, frame.target
    )
    frame["route"] = frame.origin * n + frame.target
    frame["bloc"] = np.array(list("abcde"))[(frame.origin + 2 * frame.target) % 5]
    frame["km"] = rng.uniform(1, 3, n * n)[frame.link]
    frame["treaty"] = frame.year >= rng.integers(1, years + 2, n * n)[frame.link]
    frame["tariff"] = rng.random(len(frame))
    sizes = rng.normal(size=(2, years, n))
    level = sizes[0][frame.year, frame.origin] + sizes[1][frame.year, frame.target] - frame.km
    noise = rng.gamma(4, 0.25, len(frame))
    frame["flow"] = rng.poisson(60 * noise * np.exp(level + 0.4 * frame.treaty - frame.tariff))
    frame.loc[frame.link == 1, "flow"] = 0
    is_absent = (frame.year == 0) & ((frame.origin == n - 1) | (frame.target == n - 1))
    return frame[~is_absent].astype({"treaty": float}).sample(frac=1, random_state=1)


#: Our options; the pair effects and clusters of pyfixest; and what version 0.60 of it gives for
#: the estimates of treaty and tariff and for their covariance. The last has a negative variance.
GRAVITY = [
    (
        {"pair_effects": "symmetric", "cluster": "pair"},
        ("link", "link"),
        ([0.443405789, -1.05674627], [[0.017339837, 0.0021016008], [0.0021016008, 0.024677861]]),
    ),
    (
        {"pair_effects": "directed", "cluster": "directed-pair"},
        ("route", "route"),
        ([0.43931132, -1.2727425], [[0.019105246, 0.0056424368], [0.0056424368, 0.037826757]]),
    ),
    (
        {"pair_effects": "symmetric", "cluster": ["origin", "bloc"]},
        ("link", "origin+bloc"),
        ([0.443405789, -1.05674627], [[-0.0043317217, 0.0039603035], [0.0039603035, 0.022943945]]),
    ),
]


@pytest.mark.parametrize(("columns", "recorded"), [case[1:] for case in GRAVITY])
def test_pyfixest_gives_what_is_recorded_of_it(rng, columns, recorded):
    fit = pyfixest.fepois(
        f"flow ~ treaty + tariff | origin^year + target^year + {columns[0]}",
        panel(rng).query("link != 1"),
        vcov={"CRV1": columns[1]},
        ssc=pyfixest.ssc(k_adj=False, G_adj=True, G_df="min"),
        iwls_tol=1e-13,
        fixef_tol=1e-12,
    )
    assert_allclose(fit.coef(), recorded[0], rtol=1e-7)
    assert_allclose(fit._vcov, recorded[1], rtol=1e-6)


@pytest.mark.parametrize(("options", "recorded"), [case[::2] for case in GRAVITY])
def test_three_way_gravity_matches_pyfixest(rng, options, recorded):
    frame, (estimates, covariance) = panel(rng), map(np.array, recorded)
    assert frame.flow.sum() == 5161, "NumPy draws another panel now, so record pyfixest again"
    solution = invot.recover(
        frame, "linear", features="treaty,tariff,km", absent="unobserved", **LONG, **options
    )
    found, variances = pd.DataFrame(solution.coefficients)[:2], covariance.diagonal()
    errors = np.sqrt(np.where(variances > 0, variances, np.nan))
    assert_allclose(found.estimate, -estimates, rtol=1e-6)
    assert_allclose(found.cluster_std_error.astype(float), errors, rtol=1e-5)
    assert_allclose(solution.covariance[:2, :2], covariance, rtol=1e-5)
    assert any("'km'" in text and "pair effects" in text for text in solution.warnings)
    assert solution.cost.shape == solution.fitted.shape == (4 * 9, 9)
    assert solution.pair_effects.loc[0, 1] == np.inf
    assert "clustered" in solution.summary()


def test_products_and_dummies_match_statsmodels(rng):
    frame = panel(rng)
    terms = ["log(km)", "treaty:tariff", "C(bloc)"]
    solution = invot.recover(
        frame, "linear", features=terms, cluster="link", absent="unobserved", **LONG
    )
    own = [np.log(frame.km), frame.treaty * frame.tariff, pd.get_dummies(frame.bloc).iloc[:, 1:]]
    rows = pd.get_dummies(frame.year * 100 + frame.origin)
    cols = pd.get_dummies((frame.year * 100 + frame.target).where(frame.target > 0))
    design = np.column_stack([-np.column_stack(own).astype(float), rows, cols])
    expected = sm.GLM(frame.flow.to_numpy(), design, sm.families.Poisson()).fit(
        tol=1e-13,
        cov_type="cluster",
        cov_kwds={"groups": frame.link.to_numpy(), "use_correction": False},
    )
    groups = frame.link.nunique()
    assert_allclose(
        [one["estimate"] for one in solution.coefficients], expected.params[:6], rtol=1e-7
    )
    assert_allclose(
        solution.covariance, expected.cov_params()[:6, :6] * groups / (groups - 1), rtol=1e-5
    )
    assert solution.degrees_of_freedom == expected.df_resid


def test_clustered_intervals_cover_the_truth_and_robust_ones_do_not(rng):
    n, years, draws = 24, 3, 200
    clustered = robust = 0
    for _ in range(draws):
        feature, shock = (np.triu(own, 1) + np.triu(own, 1).T for own in rng.normal(size=(2, n, n)))
        means = 30 * np.exp(0.2 * rng.normal(size=(years, n, 1)) - 0.3 * feature + 0.3 * shock)
        solution = invot.recover(
            rng.poisson(means),
            "linear",
            features=[feature],
            pool=True,
            exclude_diagonal=True,
            cluster="pair",
        )
        one = solution.coefficients[0]
        clustered += one["interval"][0] < 0.3 < one["interval"][1]
        robust += abs(one["estimate"] - 0.3) < 1.96 * one["robust_std_error"]
    assert 0.88 <= clustered / draws <= 0.99 and robust / draws < 0.75


def test_an_array_of_features_may_differ_between_tables(rng):
    features, effects = rng.random((2, 3, 6, 7)), rng.random((6, 7))
    cost = effects + np.tensordot([0.7, -1.2], features, 1)
    solution = invot.recover(
        np.exp(-cost), "linear", features=features, pool=True, pair_effects="directed"
    )
    assert_allclose([one["estimate"] for one in solution.coefficients], [0.7, -1.2])
    assert_allclose(solution.cost - solution.pair_effects, cost - effects, atol=1e-8)


def test_each_problem_of_a_batch_has_its_own_pair_effects(rng):
    tables = rng.poisson(20, (2, 5, 5)) + 100 * np.eye(5)
    options = {"features": rng.random((1, 5, 5)), "pair_effects": "symmetric"}
    each = [invot.recover(table, "linear", **options).pair_effects for table in tables]
    assert_allclose(invot.recover(tables, "linear", **options).pair_effects, each, atol=1e-7)


def test_points_are_matched_by_label_and_give_the_stored_answer(rng):
    frame = panel(rng).query("year == 1")
    places = pd.DataFrame(rng.random((11, 2)), columns=["x", "y"]).sample(frac=1, random_state=2)
    gaps = places.loc[frame.origin].to_numpy() - places.loc[frame.target].to_numpy()
    stored = frame.assign(dist=np.linalg.norm(gaps, axis=1))
    options = LONG | {"features": "C(bloc),log(dist),tariff,dist", "exclude_diagonal": True}
    found = invot.recover(frame, "linear", points=places, **options)
    expected = invot.recover(stored, "linear", **options)
    pd.testing.assert_frame_equal(
        pd.DataFrame(found.coefficients).iloc[:, :4],
        pd.DataFrame(expected.coefficients).iloc[:, :4],
    )

    table, places = rng.poisson(2.0, (11, 11)), places.to_numpy()
    dense, sparse = (
        invot.recover(own, "linear", features="dist", points=places)
        for own in (table, scipy.sparse.csr_array(table))
    )
    assert_allclose(sparse.coefficients[0]["estimate"], dense.coefficients[0]["estimate"])


def test_couples_have_a_saliency_and_build_their_fit_when_asked(rng):
    men = rng.normal(size=(80, 3))
    solution = invot.recover(
        matched=True, row_features=men, col_features=men[:, :2] + rng.normal(size=(80, 2))
    )
    values = np.linalg.svd(solution.affinity, compute_uv=False)
    assert_allclose(solution.saliency, 100 * values / values.sum())
    assert_allclose(solution.fitted.sum(0), 1)
    assert solution.cost.shape == (80, 80) and solution.kkt_residual < 1e-8


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cluster": "same"}, "'same' has one value"),
        ({"cluster": "nowhere"}, "no column 'nowhere'"),
        ({"pair_effects": "both"}, "unknown pair effects"),
        ({"points": np.zeros((9, 2))}, "dist"),
    ],
)
def test_bad_options_name_their_cause(rng, options, words):
    with pytest.raises(ValueError, match=words):
        frame = panel(rng).assign(same=1)
        invot.recover(frame, "linear", features="tariff", absent="unobserved", **LONG, **options)
