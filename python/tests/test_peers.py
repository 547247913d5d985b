"""Agreement with POT and statsmodels."""

import numpy as np
import ot
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import invot


def test_a_sinkhorn_plan_gives_back_its_cost(rng):
    points = rng.random((40, 2))
    cost = ot.dist(points, points)
    plan = ot.sinkhorn(*rng.dirichlet(np.full(40, 5), 2), cost, 0.1)
    for cost_set in ("symmetric", "euclidean"):
        solution = invot.recover(plan, cost=cost_set, gamma=0.1)
        assert solution.status == "converged"
        assert_allclose(solution.cost, cost, atol=1e-9)
    assert solution.coordinates.shape == (40, 2)
    check = invot.check(plan, gamma=0.1)
    assert (check.symmetric, check.metric, check.euclidean) == (True, False, True)


@pytest.mark.parametrize("gamma", [1.0, 0.02])
def test_forward_matches_sinkhorn(rng, gamma):
    cost, cols = rng.random((15, 22)), rng.dirichlet(np.full(22, 5))
    rows = rng.dirichlet(np.full(15, 5), 3)
    expected = [
        ot.sinkhorn(one, cols, cost, gamma, stopThr=1e-14, numItermax=10**5) for one in rows
    ]
    assert_allclose(invot.forward(cost, rows, cols, gamma=gamma).plan, expected, atol=1e-9)
    assert_allclose(
        invot.forward(cost.T, cols, rows[0], gamma=gamma).plan, expected[0].T, atol=1e-9
    )


def test_linear_matches_a_poisson_glm(rng):
    pairs = [
        (a, b, rng.uniform(1, 9), rng.integers(2)) for a in "ABCDEFG" for b in "ABCDEFG" if a != b
    ]
    flows = pd.DataFrame(
        [(year, *pair) for year in (1, 2) for pair in pairs],
        columns=["year", "origin", "target", "km", "border"],
    )
    flows["n"] = rng.poisson(20 * np.exp(0.5 * flows.border) / flows.km)
    formula = "n ~ np.log(km) + border + C(origin) + C(target)"
    design = smf.glm(formula, flows).exog
    effects = np.hstack(
        [design[:, :-2] * (flows.year == year).to_numpy()[:, None] for year in (1, 2)]
    )
    model = sm.GLM(flows.n.to_numpy(), np.hstack([-design[:, -2:], effects]), sm.families.Poisson())
    plain, robust = model.fit(tol=1e-13), model.fit(tol=1e-13, cov_type="HC0")

    solution = invot.recover(
        flows,
        "linear",
        from_="origin",
        to="target",
        value="n",
        group="year",
        pool=True,
        features=["log(km)", "border"],
        exclude_diagonal=True,
    )
    found = pd.DataFrame(solution.coefficients)
    assert list(found.name) == ["log(km)", "border"]
    assert_allclose(found.estimate, plain.params[:2], rtol=1e-7)
    assert_allclose(found.std_error, plain.bse[:2], rtol=1e-5)
    assert_allclose(found.robust_std_error, robust.bse[:2], rtol=1e-5)
    assert_allclose(solution.deviance, plain.deviance, rtol=1e-8)
    assert solution.degrees_of_freedom == plain.df_resid
    assert_allclose(solution.fitted.loc[(1, "A"), "B"], plain.fittedvalues[0], rtol=1e-7)
