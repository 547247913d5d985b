//! The conditions for an optimum, from what a solution shows its caller and from nothing else.

use invot::nalgebra::{DMatrix, DVector};
use invot::{Matrix, Solution};

use super::tables::Sample;
use super::{BOX, L1, RIDGE, Set};
use crate::support::mass;

/// The relative error that any condition may have.
const SLACK: f64 = 1e-5;

pub type Verdict = Result<(), String>;

pub fn require(holds: bool, what: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(what()) }
}

fn cells(n: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
    (0..n).flat_map(move |i| (0..n).map(move |j| (i, j)))
}

/// Over some tables, the fitted count less the observed in each cell, and the two together.
struct Misfit {
    excess: DMatrix<f64>,
    size: DMatrix<f64>,
}

impl Misfit {
    fn new(tables: &[Matrix], fitted: &[Matrix]) -> Self {
        let n = tables[0].rows();
        let total = |sign: f64| {
            DMatrix::from_fn(n, n, |i, j| {
                let observed =
                    tables.iter().zip(fitted).filter(|(table, _)| !table[(i, j)].is_nan());
                observed.map(|(table, fitted)| fitted[(i, j)] + sign * table[(i, j)]).sum()
            })
        };
        Self { excess: total(-1.0), size: total(1.0) }
    }

    /// The slope of the objective as the cost moves in a direction, and the slack allowed in it.
    fn slope(&self, direction: impl Fn(usize, usize) -> f64) -> (f64, f64) {
        let direction = DMatrix::from_fn(self.size.nrows(), self.size.nrows(), direction);
        (-self.excess.dot(&direction), SLACK * self.size.dot(&direction.abs()))
    }

    fn is_level(&self, direction: impl Fn(usize, usize) -> f64) -> bool {
        let (slope, slack) = self.slope(direction);
        slope.abs() <= slack
    }

    /// The same, as some cells rise together.
    fn slope_at(&self, cells: &[(usize, usize)]) -> (f64, f64) {
        let total = |values: &DMatrix<f64>| cells.iter().map(|&cell| values[cell]).sum::<f64>();
        (-total(&self.excess), SLACK * total(&self.size))
    }
}

/// Whether no move along a slope gains, given which ways it may go.
fn is_best((slope, slack): (f64, f64), [down, up]: [bool; 2]) -> bool {
    (slope <= slack || !down) && (slope >= -slack || !up)
}

pub fn check(sample: &Sample, set: Set, solution: &Solution) -> Verdict {
    let (n, cost, fitted) = (sample.types(), solution.cost(), solution.fitted_tables());
    for (t, fitted) in fitted.iter().enumerate().filter(|_| set != Set::Ridge) {
        check_table(sample, t, fitted, solution)?;
    }
    let misfit = Misfit::new(&sample.tables, &fitted);
    let each_cell = |holds: &dyn Fn(usize, usize) -> bool| {
        cells(n).try_for_each(|(i, j)| require(holds(i, j), || format!("the cost at ({i}, {j})")))
    };
    match set {
        Set::Ridge => check_ridge(sample, solution, &misfit),
        Set::Symmetric | Set::Blockwise | Set::Curved => each_cell(&|i, j| {
            let (own, mirror) = (cost[(i, j)], cost[(j, i)]);
            let is_member = own.is_nan() && mirror.is_nan() || (own == mirror && own >= 0.0);
            let may_fall = if set == Set::Symmetric { own != 0.0 } else { own > SLACK };
            is_member && (i == j || is_best(misfit.slope_at(&[(i, j), (j, i)]), [may_fall, true]))
        }),
        Set::Free => each_cell(&|i, j| is_best(misfit.slope_at(&[(i, j)]), [true; 2])),
        Set::Boxed => each_cell(&|i, j| {
            let own = cost[(i, j)];
            (0.0..=BOX).contains(&own)
                && is_best(misfit.slope_at(&[(i, j)]), [own > SLACK, own < BOX - SLACK])
        }),
        Set::Linear => check_features(sample, &sample.features, 0.0, solution, &misfit),
        Set::Lasso => check_features(sample, &sample.features, L1, solution, &misfit),
        Set::Bilinear => check_features(sample, &sample.products(), 0.0, solution, &misfit),
        Set::Ranked => {
            // Turning either set of axes keeps the rank.
            let [rows, cols] = sample.traits.each_ref().map(Matrix::to_nalgebra);
            let affinity = solution.affinity().unwrap().to_nalgebra();
            let (of_rows, of_cols) = (&rows * &affinity, &cols * affinity.transpose());
            cells(rows.ncols()).try_for_each(|(a, b)| {
                let is_level = misfit.is_level(|i, j| rows[(i, a)] * of_cols[(j, b)])
                    && misfit.is_level(|i, j| of_rows[(i, a)] * cols[(j, b)]);
                require(is_level, || format!("turning axes {a} and {b}"))
            })
        }
        Set::Map => check_map(solution, &misfit),
        Set::Metric => check_distances(sample, solution, &misfit, check_metric),
        Set::Euclidean => {
            check_springs(&misfit)?;
            check_distances(sample, solution, &misfit, check_euclidean)
        }
    }
}

/// The totals are kept, and each fitted flow with a finite cost is the model's.
pub fn check_table(sample: &Sample, t: usize, fitted: &Matrix, solution: &Solution) -> Verdict {
    let (n, table, costs) = (sample.types(), &sample.tables[t], solution.cost_tables());
    let cost = costs[t % costs.len()];
    let misfit = Misfit::new(std::slice::from_ref(table), std::slice::from_ref(fitted));
    for k in 0..n {
        let (row, col): (Vec<_>, Vec<_>) = (0..n).map(|other| ((k, other), (other, k))).unzip();
        require(is_best(misfit.slope_at(&row), [true; 2]), || format!("the total of row {k}"))?;
        require(is_best(misfit.slope_at(&col), [true; 2]), || format!("the total of column {k}"))?;
    }
    for (k, near) in sample.cuts().iter().enumerate() {
        let outward = |i: usize, j: usize| f64::from(near[i]) - f64::from(near[j]);
        require(misfit.is_level(outward), || format!("the net flow across cut {k}"))?;
    }
    let total: f64 = table.as_slice().iter().filter(|count| !count.is_nan()).sum();
    let (u, v) = (&solution.row_potentials()[t * n..], &solution.col_potentials()[t * n..]);
    cells(n).filter(|&cell| fitted[cell] > 0.0 && fitted[cell] != table[cell]).try_for_each(
        |(i, j)| {
            let model = total * mass(sample.reg, u[i] + v[j] - cost[(i, j)]);
            // Under Burg a level is a small difference of terms that are rounded on a far larger scale.
            let rounding = 4.0 * f64::EPSILON * (u[i].abs() + v[j].abs()) * fitted[(i, j)] / total;
            let is_model = (model / fitted[(i, j)] - 1.0).abs() <= SLACK + rounding;
            require(is_model || !cost[(i, j)].is_finite(), || format!("the flow at ({i}, {j})"))
        },
    )
}

/// The ridge holds each cost and potential with a force in proportion to its size.
fn check_ridge(sample: &Sample, solution: &Solution, misfit: &Misfit) -> Verdict {
    let n = sample.types();
    let count = |table: &Matrix| table.as_slice().iter().filter(|x| !x.is_nan()).sum::<f64>();
    let is_held = |(slope, slack): (f64, f64), force: f64, may_fall: bool| {
        is_best((slope + force, slack + SLACK * force.abs()), [may_fall, true])
    };
    for (t, (table, fitted)) in sample.tables.iter().zip(solution.fitted_tables()).enumerate() {
        let own = Misfit::new(std::slice::from_ref(table), &[fitted]);
        for k in 0..n {
            let (row, col): (Vec<_>, Vec<_>) = (0..n).map(|other| ((k, other), (other, k))).unzip();
            for (line, potentials) in
                [(row, solution.row_potentials()), (col, solution.col_potentials())]
            {
                let (slope, slack) = own.slope_at(&line);
                let stiffness = RIDGE * count(table);
                let holds = is_held(
                    (slope, slack + SLACK * stiffness),
                    -stiffness * potentials[t * n + k],
                    true,
                );
                require(holds, || format!("a potential of type {k}"))?;
            }
        }
    }
    let stiffness = 2.0 * RIDGE * sample.tables.iter().map(count).sum::<f64>();
    cells(n).filter(|(i, j)| i < j).try_for_each(|(i, j)| {
        let cost = solution.cost()[(i, j)];
        let holds = is_held(misfit.slope_at(&[(i, j), (j, i)]), stiffness * cost, cost != 0.0);
        require(holds, || format!("the cost at ({i}, {j})"))
    })
}

/// The cost is that of the points, and no point gains by moving.
fn check_map(solution: &Solution, misfit: &Misfit) -> Verdict {
    let (cost, points) = (solution.cost(), solution.coordinates().unwrap().to_nalgebra());
    let placed: Vec<usize> = (0..cost.rows()).filter(|&i| points[(i, 0)].is_finite()).collect();
    for &i in &placed {
        let (mut force, mut slack) = (DVector::zeros(points.ncols()), 0.0);
        for &j in &placed {
            let gap = (points.row(i) - points.row(j)).transpose();
            let is_square =
                (gap.norm_squared() - cost[(i, j)]).abs() <= SLACK * (1.0 + cost[(i, j)]);
            require(is_square || !cost[(i, j)].is_finite(), || {
                format!("the distance at ({i}, {j})")
            })?;
            let (slope, own) = misfit.slope_at(&[(i, j), (j, i)]);
            slack += own * (1.0 + gap.norm());
            force += gap * slope;
        }
        require(force.norm() <= slack, || format!("the force on type {i}"))?;
    }
    Ok(())
}

fn check_features(
    sample: &Sample,
    features: &[Matrix],
    l1: f64,
    solution: &Solution,
    misfit: &Misfit,
) -> Verdict {
    let counts = sample.tables.iter().flat_map(|table| table.as_slice());
    let penalty = l1 * counts.filter(|count| !count.is_nan()).sum::<f64>();
    features.iter().zip(solution.coefficients()).try_for_each(|(feature, coefficient)| {
        let ((slope, slack), estimate) =
            (misfit.slope(|i, j| feature[(i, j)]), coefficient.estimate());
        let error = match estimate.abs() > 0.0 {
            true => (slope + penalty.copysign(estimate)).abs(),
            false => slope.abs() - penalty,
        };
        require(error <= slack + SLACK * penalty, || format!("the slope in {}", coefficient.name()))
    })
}

/// Moving any set of types away from the rest stays in either cone, even in a limit.
fn check_distances(
    sample: &Sample,
    solution: &Solution,
    misfit: &Misfit,
    when_finite: fn(&DMatrix<f64>, &Misfit) -> Verdict,
) -> Verdict {
    let cost = solution.cost().to_nalgebra();
    for (k, near) in sample.cuts().iter().enumerate() {
        let apart = misfit.slope(|i, j| f64::from(near[i] != near[j]));
        require(is_best(apart, [false, true]), || format!("moving cut {k} away"))?;
    }
    let is_limit = solution.warnings().iter().any(|warning| warning.contains("only in the limit"));
    if is_limit || cost.iter().any(|cost| !cost.is_finite()) {
        return Ok(());
    }
    require(misfit.is_level(|i, j| cost[(i, j)]), || "scaling the cost".into())?;
    when_finite(&cost, misfit)
}

/// A new axis gains nothing if the Laplacian of the misfit is semidefinite.
fn check_springs(misfit: &Misfit) -> Verdict {
    let [mut springs, mut sizes] =
        [&misfit.excess, &misfit.size].map(|cells| cells + cells.transpose());
    springs.fill_diagonal(0.0);
    sizes.fill_diagonal(0.0);
    springs.set_diagonal(&-springs.column_sum());
    let scale = DMatrix::from_diagonal(&sizes.column_sum().map(|size| size.max(1e-100).powf(-0.5)));
    let least = (&scale * springs * &scale).symmetric_eigenvalues().min();
    require(least >= -SLACK, || format!("a new axis gains {least:e}"))
}

fn check_euclidean(cost: &DMatrix<f64>, _: &Misfit) -> Verdict {
    let n = cost.nrows();
    let centring = DMatrix::identity(n, n).add_scalar(-1.0 / n as f64);
    let top = (&centring * cost * &centring).symmetric_eigenvalues().max();
    require(top <= SLACK * cost.max().max(1.0), || format!("an eigenvalue of {top:e}"))
}

/// The slope must be a mixture of the tight triangles, and a pair with no flow is the long side of one.
fn check_metric(cost: &DMatrix<f64>, misfit: &Misfit) -> Verdict {
    let (n, slack) = (cost.nrows(), 0.1 * SLACK * cost.max().max(1.0));
    let pairs: Vec<_> = cells(n).filter(|(i, j)| i < j).collect();
    let triangles = cells(n).flat_map(|(i, j)| (0..n).map(move |k| (i, j, k)));
    let room = |&(i, j, k): &(usize, usize, usize)| cost[(i, k)] + cost[(k, j)] - cost[(i, j)];
    let tight: Vec<_> =
        triangles.filter(|t| t.0 <= t.1 && t.2 != t.0 && t.2 != t.1 && room(t) <= slack).collect();
    require(tight.iter().all(|triangle| room(triangle) >= -slack), || "a triangle".into())?;
    for &(i, j) in &pairs {
        let has_only_zeros = misfit.slope_at(&[(i, j), (j, i)]).0 < 0.0
            && misfit.excess[(i, j)] + misfit.excess[(j, i)]
                == misfit.size[(i, j)] + misfit.size[(j, i)];
        let is_bound = tight.binary_search_by_key(&(i, j), |t| (t.0, t.1)).is_ok();
        require(is_bound || !has_only_zeros, || format!("({i}, {j}) could cost more"))?;
    }
    let place = |a: usize, b: usize| a.min(b) * n + a.max(b);
    // The way from a type to itself and back only keeps a cost from being negative.
    let sides = |&(i, j, k): &(usize, usize, usize)| match i == j {
        true => vec![(place(i, k), -1.0)],
        false => vec![(place(i, j), 1.0), (place(i, k), -1.0), (place(k, j), -1.0)],
    };
    let sides: Vec<_> = tight.iter().map(sides).collect();
    let (mut target, mut slack) = (vec![0.0; n * n], 0.0);
    for (i, j) in pairs {
        let own = misfit.slope_at(&[(i, j), (j, i)]);
        target[place(i, j)] = -own.0;
        slack += own.1;
    }
    let left = least_left(&sides, target, slack);
    require(left <= slack, || format!("a slope of {left:e} that no triangle holds"))
}

/// The distance from a target to a non-negative mixture of sparse columns of ±1. Coordinate descent
/// lowers it until it is `enough`.
fn least_left(columns: &[Vec<(usize, f64)>], mut left: Vec<f64>, enough: f64) -> f64 {
    let length = |left: &[f64]| left.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
    let mut shares = vec![0.0; columns.len()];
    for _ in 0..10_000 {
        if length(&left) <= enough {
            break;
        }
        for (column, share) in columns.iter().zip(&mut shares) {
            let along: f64 = column.iter().map(|&(at, sign)| sign * left[at]).sum();
            let change = (along / column.len() as f64).max(-*share);
            column.iter().for_each(|&(at, sign)| left[at] -= sign * change);
            *share += change;
        }
    }
    length(&left)
}
