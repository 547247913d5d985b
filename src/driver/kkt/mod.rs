//! The paper's stopping measure, for comparison: the length of a projected step down the gradient.

mod gradient;
mod span;

use self::gradient::{At, Gradient, Sites};
use crate::backend::cpu::scans::Survey;
use crate::cost::Projector;
use crate::cost::cone::Cone;
use crate::cost::custom::Custom;
use crate::cost::skeleton::Skeleton;
use crate::driver::recover::input::Input;
use crate::driver::recover::{parametric, sparse};
use crate::model::error::{Error, Result};
use crate::model::problem::{CostSet, Problem};
use crate::model::regularizer::Curve;
use crate::model::settings::Settings;
use crate::model::solution::Solution;
use crate::numeric::vector::{add_scaled, dot, largest};
use crate::solver::blocks::ConvexSet;
use crate::solver::splitting::Splitting;

/// From a cost and its gradient, the step that stays in the set.
type ProjectedStep<'a> = dyn Fn(&[f64], Vec<f64>) -> Vec<f64> + 'a;

/// The accuracy of a projection that has to be iterated, as a share of the gradient.
const ACCURACY: f64 = 1e-6;
/// From this many rows and columns, the step in the cost at zero adds about 0.05% to the result.
const LARGE_SIDE: usize = 500;
/// From this many, the counts change that step by less, if each cost takes its own.
const FAIR_SIDE: usize = 24;
/// With this share of cells observed, where the holes lie changes it by about 5% at the most.
const MOSTLY: f64 = 0.9;

/// The paper's KKT residual of a solution, relative to that of zero potentials and cost.
///
/// It measures the error in the plan, and can be tiny while the cost is far off; see
/// [`Solution::residual`] for that. Costs and potentials that are not finite are left out.
/// It is NaN for a lasso or a rank, and for a cost in a cone that is not finite throughout.
///
/// ```
/// use invot::{Matrix, Problem, Settings};
///
/// let table = Matrix::from_rows(&[[9.0, 3.0, 1.0], [2.0, 8.0, 4.0], [2.0, 1.0, 7.0]])?;
/// let (problem, settings) = (Problem::new(&table), Settings::new());
/// let solution = invot::recover(&problem, &settings)?;
/// assert!(invot::kkt_residual(&problem, &settings, &solution)? < 1e-10);
/// # Ok::<(), invot::Error>(())
/// ```
pub fn kkt_residual(problem: &Problem, settings: &Settings, solution: &Solution) -> Result<f64> {
    settings.validate()?;
    if problem.cost.has_features() && !problem.sparse.is_empty() {
        // It takes a dense table and cost, which a matrix-free fit is there to avoid.
        if !sparse::Obstacle::spares(problem.shape()) {
            return Ok(f64::NAN);
        }
        let tables = problem.sparse.iter().map(|table| table.to_dense().into()).collect();
        return kkt_residual(
            &Problem { tables, sparse: Vec::new(), ..problem.clone() },
            settings,
            solution,
        );
    }
    let problems = sparse::densify_small(std::slice::from_ref(problem), settings)?;
    let input = Input::new(&problems[0], settings)?;
    if solution.row_potentials().len() != input.rows * input.tables.len()
        || solution.shape() != (input.rows, input.cols)
    {
        return Err(Error::input(
            "the solution has another shape than the problem; pass the problem that it solves",
        ));
    }
    if settings.l1 > 0.0 || problem.rank.is_some() {
        return Ok(f64::NAN);
    }
    let reactions = solution.reactions.as_ref().filter(|(set, _)| *set == problem.cost.name());
    let reactions = reactions.map(|(_, forces)| &forces[..]);
    let at_solution = squared(&input, At::Solution(solution), reactions)?;
    if at_solution.is_nan() {
        return Ok(at_solution);
    }
    // Where the gradient at zero points, the conditions of a cone are slack.
    let exactly = || squared(&input, At::Zero, reactions.map(|_| &[][..]));
    let at_zero = roughly_at_zero(&input).map_or_else(exactly, Ok)?;
    Ok(if at_zero > 0.0 { at_solution / at_zero } else { at_solution }.sqrt())
}

/// At zero, the gradient in a large table's potentials dwarfs the step in its cost, and follows
/// from its totals if its few holes are taken as evenly spread. That spares a read of the table.
fn roughly_at_zero(input: &Input) -> Option<f64> {
    let (cells, mass) = (input.rows as f64 * input.cols as f64, input.family.mass(0.0));
    let is_entrywise = matches!(input.problem.cost, CostSet::Symmetric | CostSet::Free);
    let of_table = |survey: &Survey| {
        let observed = 1.0 - survey.holes as f64 / cells;
        let lines = [(&survey.row_sums, input.cols), (&survey.col_sums, input.rows)];
        let slopes = lines.into_iter().flat_map(|(sums, length)| {
            sums.iter().map(move |sum| survey.total * mass * observed * length as f64 - sum)
        });
        let squares = slopes.map(|slope| (slope / input.total).powi(2));
        let step = if is_entrywise {
            cells * observed * mass * mass * survey.total / input.total
        } else {
            0.0
        };
        (observed > MOSTLY).then(|| squares.sum::<f64>() + step)
    };
    let is_large = input.rows.min(input.cols) >= if is_entrywise { FAIR_SIDE } else { LARGE_SIDE }
        && mass > 0.0;
    is_large
        .then(|| input.tables.iter().map(|table| of_table(&table.survey)).sum::<Option<f64>>())?
}

/// With a cone's `reactions` added to the gradient, only the bounds of the symmetric set are left.
/// That gives an upper bound on the step, and spares a projection as long as the solve.
fn squared(input: &Input, at: At, reactions: Option<&[f64]>) -> Result<f64> {
    let entrywise = |sites: Sites| Gradient::new(input, at, sites).map(|gradient| gradient.squares);
    let in_set = |step: &ProjectedStep| {
        let (Gradient { squares, cells }, cost) =
            (Gradient::new(input, at, Sites::Kept)?, at.cost(input)?);
        let step = largest(&cost).is_finite().then(|| step(&cost, cells));
        Ok(step.map_or(f64::NAN, |step| squares + dot(&step, &step)))
    };
    let (n, ones) = (input.rows, || vec![1.0; input.rows * input.cols]);
    match (&input.problem.cost, reactions) {
        (CostSet::Free, _) => entrywise(Sites::Cells),
        (CostSet::Symmetric, _) => entrywise(Sites::Pairs(&[])),
        (CostSet::Metric | CostSet::Euclidean, Some(reactions)) => {
            let is_finite = largest(&at.cost(input)?).is_finite();
            if is_finite { entrywise(Sites::Pairs(reactions)) } else { Ok(f64::NAN) }
        }
        (CostSet::Metric, None) => in_set(&|cost, gradient| {
            let mut target = cost.to_vec();
            add_scaled(&mut target, -1.0, &gradient);
            target.iter_mut().step_by(n + 1).for_each(|entry| *entry = 0.0);
            let set = Cone::Metric.projector(&Skeleton::complete(n), &ones());
            Splitting::new(set, target)
                .direction(cost, &gradient, &ones(), ACCURACY * largest(&gradient))
                .0
        }),
        // One projection serves if the diagonal may vary, with the slope that w ⊕ w gives it.
        (CostSet::Euclidean, None) => in_set(&|cost, mut gradient| {
            let mut diagonal = vec![0.0; n];
            for (cell, slope) in gradient.iter().enumerate().filter(|(cell, _)| cell % (n + 1) != 0)
            {
                diagonal[cell / n] -= 0.5 * slope;
                diagonal[cell % n] -= 0.5 * slope;
            }
            gradient
                .iter_mut()
                .step_by(n + 1)
                .zip(diagonal)
                .for_each(|(entry, slope)| *entry = slope);
            let set = &mut *Cone::Euclidean.projector(&Skeleton::complete(n), &ones());
            step_within(set, cost, &gradient)
        }),
        (CostSet::Custom(projection), _) => in_set(&|cost, gradient| {
            step_within(&mut Custom::new(*projection, &ones(), n, input.cols, 1.0), cost, &gradient)
        }),
        (CostSet::Linear(_) | CostSet::Bilinear { .. }, _) => {
            parametric::spanning(input)?.map_or(Ok(f64::NAN), |all| entrywise(Sites::Spanned(&all)))
        }
    }
}

/// Proj(C − gradient) − C.
fn step_within(set: &mut dyn Projector, cost: &[f64], gradient: &[f64]) -> Vec<f64> {
    let mut step = cost.to_vec();
    add_scaled(&mut step, -1.0, gradient);
    set.project(&mut step, 0.0);
    add_scaled(&mut step, -1.0, cost);
    step
}
