//! Awkward tables under every cost set: few may end unconverged, and none converged and wrong.
//!
//! There are two sweeps, of 2 to 8 types and of 18 to 300. `INVOT_PROPERTY_CASES` sets the number
//! of tables for each set, and `INVOT_PROPERTY_BACKEND` the backend. `--nocapture` shows the counts.

mod findings;
mod optimality;
mod sandwich;
pub mod tables;
mod tally;

use fastrand::Rng;
use invot::nalgebra::DMatrix;
use invot::{
    Backend, CostSet, Matrix, Method, PairEffects, Problem, Projection, Regularizer, Scenario,
    Settings, Solution, SparseMatrix, Start, Status, Transport,
};

use self::optimality::{Verdict, require};
use self::tables::{Sample, relabel, scale, transpose};
use self::tally::Tally;
use crate::support::{seeds, sums, symmetrise, symmetrise_within_a_ball};

const QUICK_CASES: u64 = 100;
const QUICK_CASES_OF_REAL_SIZE: u64 = 6;
/// The slow sets leave larger tables to a long run.
const QUICK_TYPES: usize = 60;
/// The share of one set's solves that may end unconverged, under entropy and under the other regularizers.
const MOST_UNCONVERGED: [f64; 2] = [0.005, 0.05];
const L1: f64 = 0.01;
const RIDGE: f64 = 1e-7;
/// The most that a cost of the custom set may be.
const BOX: f64 = 2.0;
/// How far two solves of one problem may differ.
const AGREEMENT: f64 = 1e-5;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Set {
    Symmetric,
    Free,
    Metric,
    Euclidean,
    Linear,
    Lasso,
    Bilinear,
    Boxed,
    /// Symmetric, with a ridge.
    Ridge,
    /// Euclidean, of rank 2.
    Map,
    /// Bilinear, of rank 1 or 2.
    Ranked,
    /// Symmetric, by the paper's method.
    Blockwise,
    /// Symmetric, as a custom set that takes the splitting.
    Curved,
}

impl Set {
    /// The cones take cubic time, and the last two thousands of iterations.
    fn most_types(self) -> usize {
        match self {
            Self::Metric | Self::Euclidean => 130,
            Self::Blockwise | Self::Curved => 40,
            _ => 300,
        }
    }
}

fn settings(sample: &Sample) -> Settings {
    let backend = match std::env::var("INVOT_PROPERTY_BACKEND").as_deref() {
        Ok("gpu") => Backend::Gpu,
        Ok("reference") => Backend::Reference,
        Ok("cpu") | Err(_) => Backend::Cpu,
        Ok(other) => panic!("{other} is not cpu, gpu or reference"),
    };
    Settings::new().reg(sample.reg).backend(backend)
}

fn clamp(cost: &mut [f64], _: usize, _: usize) {
    cost.iter_mut().for_each(|entry| *entry = entry.clamp(0.0, BOX));
}

fn problem(sample: &Sample, set: Set) -> Problem<'_> {
    let [row_features, col_features] = sample.traits.each_ref().map(Into::into);
    let cost = match set {
        Set::Symmetric | Set::Ridge | Set::Blockwise => CostSet::Symmetric,
        Set::Free => CostSet::Free,
        Set::Metric => CostSet::Metric,
        Set::Euclidean | Set::Map => CostSet::Euclidean,
        Set::Linear | Set::Lasso => {
            CostSet::Linear(sample.features.iter().map(Into::into).collect())
        }
        Set::Bilinear | Set::Ranked => CostSet::Bilinear { row_features, col_features },
        Set::Boxed => CostSet::Custom(&clamp),
        Set::Curved => CostSet::Custom(&symmetrise_within_a_ball),
    };
    let n = sample.types();
    let problem = match set {
        Set::Symmetric | Set::Bilinear if sample.is_sparse => {
            let entries = (0..n * n).map(|at| (at / n, at % n, sample.tables[0].as_slice()[at]));
            Problem::sparse(
                SparseMatrix::from_entries(n, n, entries.filter(|entry| entry.2 != 0.0)).unwrap(),
            )
        }
        Set::Map => Problem::pooled(&sample.tables).rank(2),
        Set::Ranked => Problem::pooled(&sample.tables).rank(1 + n % 2),
        _ => Problem::pooled(&sample.tables),
    };
    problem.cost(cost).exclude_diagonal(!sample.has_diagonal)
}

fn solve(sample: &Sample, set: Set, start: Start) -> Solution {
    let settings = match set {
        Set::Lasso => settings(sample).l1(L1),
        Set::Ridge => settings(sample).lambda(RIDGE),
        Set::Blockwise => settings(sample).method(Method::Ibcd),
        _ => settings(sample),
    };
    invot::recover(&problem(sample, set).start(start), &settings).unwrap()
}

/// Whether each entry is within [`AGREEMENT`] of its `size`. Any that is not finite must be identical.
fn agree(a: &Matrix, b: &Matrix, size: impl Fn(usize) -> f64) -> bool {
    a.as_slice().iter().zip(b.as_slice()).enumerate().all(|(cell, (a, b))| {
        a == b || (a.is_nan() && b.is_nan()) || (a - b).abs() <= AGREEMENT * size(cell)
    })
}

/// Each fitted count is measured against the total of its row or its column, as `pick` chooses.
fn fits_agree(a: &Matrix, b: &Matrix, pick: fn(f64, f64) -> f64) -> bool {
    let (n, lines) = (a.rows(), sums(a));
    agree(a, b, |cell| pick(lines[cell / n], lines[n + cell % n]))
}

/// Each flow is measured against itself, down to where the rounding of the totals decides it.
fn plans_agree(a: &Matrix, b: &Matrix) -> bool {
    let total: f64 = sums(b).iter().sum();
    agree(a, b, |cell| b.as_slice()[cell] + 16.0 * f64::EPSILON * total / AGREEMENT)
}

fn says(solution: &Solution, phrases: &[&str]) -> bool {
    solution.warnings().iter().any(|warning| phrases.iter().any(|words| warning.contains(words)))
}

fn check_invariance(
    seed: u64,
    sample: &Sample,
    set: Set,
    solution: &Solution,
    tally: &mut Tally,
) -> Verdict {
    let mut order: Vec<usize> = (0..sample.types()).collect();
    Rng::with_seed(seed).shuffle(&mut order);
    let (cost, fitted) = (solution.cost(), &solution.fitted());
    let cold = |sample: Sample| solve(&sample, set, Start::ClosedForm);
    let again = |start| (solve(sample, set, start), [cost.clone(), fitted.clone()]);
    // A box holds many costs with the same plans.
    let is_open = set == Set::Boxed
        || says(solution, &["one of several", "not determine", "not identif", "separated"]);
    let finite = cost.as_slice().iter().filter(|cost| cost.is_finite());
    let largest = finite.fold(1.0, |largest, cost| cost.abs().max(largest));
    for change in ["restarting", "relabelling", "transposing", "scaling", "starting at zero"] {
        let (other, [cost, fitted]) = match change {
            "restarting" => again(Start::Solution(solution)),
            // Another start may lead to another local optimum.
            _ if matches!(set, Set::Map | Set::Ranked) => break,
            "relabelling" => {
                (cold(sample.relabelled(&order)), [cost, fitted].map(|m| relabel(m, &order)))
            }
            "transposing" => (cold(sample.transposed()), [cost, fitted].map(transpose)),
            "scaling" => (cold(sample.scaled(3e-7)), [cost.clone(), scale(fitted, 3e-7)]),
            _ => again(Start::Zero),
        };
        let is_same = fits_agree(&fitted, &other.fitted(), f64::min)
            && (is_open || agree(&cost, other.cost(), |_| largest));
        require(!tally.count(change, other.status()) || is_same, || {
            format!("{change} changes it")
        })?;
    }
    Ok(())
}

/// The cost and the table's totals give the fit back, unless a warning says why they cannot.
fn check_round_trip(sample: &Sample, solution: &Solution, tally: &mut Tally) -> Verdict {
    if says(solution, &["stands for a limit"]) {
        return Ok(());
    }
    for (table, fitted) in sample.tables.iter().zip(solution.fitted_tables()) {
        let (n, totals) = (sample.types(), sums(table));
        let is_hole =
            |i: usize, j: usize| table[(i, j)].is_nan() && (i != j || sample.has_diagonal);
        let cost =
            Matrix::from_fn(
                n,
                n,
                |i, j| if is_hole(i, j) { f64::NAN } else { solution.cost()[(i, j)] },
            );
        let transport = Transport::new(&cost, &totals[..n], &totals[n..])
            .exclude_diagonal(!sample.has_diagonal);
        let plan =
            invot::forward(&transport, &settings(sample)).map_err(|error| error.to_string())?;
        let fitted = Matrix::from_fn(n, n, |i, j| fitted[(i, j)].max(0.0));
        // Under Burg a cost can be so large that its last digit moves a heavy flow.
        let potentials = solution.row_potentials().iter().filter(|u| u.is_finite());
        let is_sharp = potentials.map(|u| u.abs()).all(|u| u * f64::EPSILON < 0.01 * AGREEMENT);
        let is_fit = fits_agree(&fitted, plan.plan(), f64::max)
            && (!is_sharp || plans_agree(plan.plan(), &fitted));
        require(!tally.count("forward", plan.status()) || is_fit, || {
            "forward gives another plan".into()
        })?;
    }
    Ok(())
}

/// The errors of any coefficients, and a prediction.
fn check_findings(sample: &Sample, set: Set, solution: &Solution, tally: &mut Tally) -> Verdict {
    let features = match set {
        Set::Linear => sample.features.clone(),
        Set::Bilinear | Set::Ranked => sample.products(),
        _ => Vec::new(),
    };
    let features: Vec<&[Matrix]> = features.chunks(1).collect();
    let directions = solution.affinity().filter(|_| set == Set::Ranked).map(|affinity| {
        // A matrix keeps its rank, to first order, unless both of its axes are new.
        let (axes, count) = (affinity.to_nalgebra().svd(true, true), affinity.rows());
        let (rank, left, right) = (1 + sample.types() % 2, axes.u.unwrap(), axes.v_t.unwrap());
        let turns = (0..count * count).filter(|k| (k / count).min(k % count) < rank);
        let turns =
            turns.map(|k| left.column(k / count).kronecker(&right.row(k % count).transpose()));
        DMatrix::from_columns(&turns.collect::<Vec<_>>())
    });
    if !features.is_empty() {
        let effects = (PairEffects::None, &[][..]);
        findings::check_errors(sample, solution, &features, effects, directions, tally)?;
    }
    findings::check_prediction(
        (sample, &problem(sample, set), solution),
        Scenario::new(),
        |_| 1.0,
        tally,
    )
}

/// Returns the number of tables whose first solve did not converge.
fn sweep(set: Set, samples: impl Iterator<Item = (u64, Sample)>) -> usize {
    let (name, mut tally, mut unconverged) = (format!("{set:?}"), Tally::default(), 0);
    for (seed, sample) in samples {
        tally.begin(&name, seed, &sample);
        let solution = solve(&sample, set, Start::ClosedForm);
        if !tally.count("the fit", solution.status()) {
            unconverged += 1;
            continue;
        }
        let mut verdict = optimality::check(&sample, set, &solution)
            .and_then(|()| check_invariance(seed, &sample, set, &solution, &mut tally));
        if set != Set::Ridge {
            verdict = verdict.and_then(|()| check_round_trip(&sample, &solution, &mut tally));
        }
        if sample.reg == Regularizer::Entropy && sample.types() > 8 {
            verdict = verdict.and_then(|()| check_findings(&sample, set, &solution, &mut tally));
        }
        tally.judge(verdict);
    }
    // A map of a thin table has no finite optimum.
    tally.conclude(&name, if set == Set::Map { [0.3; 2] } else { MOST_UNCONVERGED });
    unconverged
}

fn sweep_small_tables(set: Set) {
    let unconverged = sweep(set, seeds(QUICK_CASES).map(|seed| (seed, Sample::new(seed))));
    assert!(100 * unconverged <= seeds(QUICK_CASES).count(), "{unconverged} did not converge");
}

fn sweep_real_sizes(set: Set) {
    let years = |_, rng: &mut Rng| if rng.u8(..4) == 0 { rng.usize(2..5) } else { 1 };
    let sample = |seed: u64| {
        let sample = Sample::of_real_size(seed + ((set as u64) << 32), set.most_types(), years);
        // First-order methods are for even tables only, as the manual says.
        (
            seed,
            if matches!(set, Set::Blockwise | Set::Curved) { sample.evened(30.0) } else { sample },
        )
    };
    let is_quick = std::env::var_os("INVOT_PROPERTY_CASES").is_none();
    let is_slow = matches!(set, Set::Metric | Set::Euclidean | Set::Boxed | Set::Map | Set::Ranked);
    let samples = seeds(QUICK_CASES_OF_REAL_SIZE).map(sample);
    sweep(
        set,
        samples.filter(|(_, sample)| !(is_quick && is_slow && sample.types() > QUICK_TYPES)),
    );
}

/// How many tables, with 1 added to each cell, a caller's symmetric set converges on, and how many
/// the built-in one does. Where both do, they must agree.
fn race_the_symmetric_set(own: &dyn Projection, seeds: impl Iterator<Item = u64>) -> [usize; 2] {
    let mut counts = [0; 2];
    for seed in seeds {
        let sample = Sample::new(seed).evened(f64::INFINITY);
        let [own, built_in] = [CostSet::Custom(own), CostSet::Symmetric].map(|set| {
            let settings = Settings::new().reg(sample.reg).backend(Backend::Cpu);
            invot::recover(&Problem::pooled(&sample.tables).cost(set), &settings).unwrap()
        });
        let converged = [&own, &built_in].map(|solution| solution.status() == Status::Converged);
        if converged == [true; 2] {
            let largest = built_in.cost().as_slice().iter().fold(1.0, |most, cost| cost.max(most));
            assert!(agree(own.cost(), built_in.cost(), |_| largest), "seed {seed}");
        }
        counts = [0, 1].map(|side| counts[side] + usize::from(converged[side]));
    }
    counts
}

#[test]
fn a_caller_s_ties_converge_as_often_as_the_built_in_ones() {
    let [own, built_in] = race_the_symmetric_set(&symmetrise, seeds(QUICK_CASES));
    println!("{own} against {built_in}");
    assert!(100 * own >= 99 * built_in, "{own} against {built_in}");
}

/// A set that is more than ties and bounds is followed in one fixed norm, which faint flows escape.
#[test]
fn a_caller_s_curved_set_never_settles_on_another_cost() {
    // Each failure takes thousands of iterations, so a long run has only a few more.
    let seeds = [92, 825, 996].into_iter().chain(seeds(16).take(100));
    let [converged, _] = race_the_symmetric_set(&symmetrise_within_a_ball, seeds);
    assert!(converged >= 8, "only {converged} converged");
}

#[test]
fn heavy_free_cells_do_not_hide_the_flows_at_a_caller_s_bounds() {
    let sample = Sample::new(1045);
    let solution = solve(&sample, Set::Boxed, Start::ClosedForm);
    assert_eq!(solution.status(), Status::Converged);
    check_invariance(1045, &sample, Set::Boxed, &solution, &mut Tally::default()).unwrap();
}

macro_rules! sweeps {
    ($sweep:ident, $($name:ident: $set:ident),+) => {$(
        #[test]
        fn $name() {
            $sweep(Set::$set);
        }
    )+};
}

mod small {
    use super::*;
    sweeps!(sweep_small_tables, symmetric: Symmetric, free: Free, metric: Metric, euclidean: Euclidean);
    sweeps!(sweep_small_tables, linear: Linear, lasso: Lasso, bilinear: Bilinear, custom: Boxed);
}

mod real_size {
    use super::*;
    sweeps!(sweep_real_sizes, symmetric: Symmetric, ridge: Ridge, free: Free, custom: Boxed);
    sweeps!(sweep_real_sizes, metric: Metric, euclidean: Euclidean, map: Map);
    sweeps!(sweep_real_sizes, linear: Linear, lasso: Lasso, bilinear: Bilinear, ranked: Ranked);
    sweeps!(sweep_real_sizes, blockwise: Blockwise, curved: Curved);
}
