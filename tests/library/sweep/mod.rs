//! Awkward tables under every cost set: few may end unconverged, and none converged and wrong.
//!
//! `INVOT_PROPERTY_CASES` sets the number of tables for each set, and `INVOT_PROPERTY_BACKEND` the
//! backend. `--nocapture` shows the counts.

mod optimality;
mod tables;

use fastrand::Rng;
use invot::{
    Backend, CostSet, Matrix, Problem, Projection, Settings, Solution, Start, Status, Transport,
};

use self::optimality::Verdict;
use self::tables::{Sample, relabel, scale, transpose};
use crate::support::{seeds, sums, symmetrise, symmetrise_within_a_ball};

const QUICK_CASES: u64 = 100;
const L1: f64 = 0.01;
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

fn solve(sample: &Sample, set: Set, start: Start) -> Solution {
    let clamp = |cost: &mut [f64], _: usize, _: usize| {
        cost.iter_mut().for_each(|entry| *entry = entry.clamp(0.0, BOX));
    };
    let [row_features, col_features] = sample.traits.each_ref().map(Into::into);
    let cost = match set {
        Set::Symmetric => CostSet::Symmetric,
        Set::Free => CostSet::Free,
        Set::Metric => CostSet::Metric,
        Set::Euclidean => CostSet::Euclidean,
        Set::Linear | Set::Lasso => {
            CostSet::Linear(sample.features.iter().map(Into::into).collect())
        }
        Set::Bilinear => CostSet::Bilinear { row_features, col_features },
        Set::Boxed => CostSet::Custom(&clamp),
    };
    let problem = Problem::pooled(&sample.tables).cost(cost).start(start);
    let settings = settings(sample).l1(if set == Set::Lasso { L1 } else { 0.0 });
    invot::recover(&problem.exclude_diagonal(!sample.has_diagonal), &settings).unwrap()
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

fn says(solution: &Solution, phrases: &[&str]) -> bool {
    solution.warnings().iter().any(|warning| phrases.iter().any(|words| warning.contains(words)))
}

fn check_invariance(seed: u64, sample: &Sample, set: Set, solution: &Solution) -> Verdict {
    let mut order: Vec<usize> = (0..sample.types()).collect();
    Rng::with_seed(seed).shuffle(&mut order);
    let (cost, fitted) = (solution.cost(), &solution.fitted());
    let cold = |sample: Sample| solve(&sample, set, Start::ClosedForm);
    let variants = [
        (
            "relabelling",
            cold(sample.relabelled(&order)),
            [cost, fitted].map(|m| relabel(m, &order)),
        ),
        ("transposing", cold(sample.transposed()), [cost, fitted].map(transpose)),
        ("scaling", cold(sample.scaled(3e-7)), [cost.clone(), scale(fitted, 3e-7)]),
        (
            "restarting",
            solve(sample, set, Start::Solution(solution)),
            [cost.clone(), fitted.clone()],
        ),
    ];
    // A box holds many costs with the same plans.
    let is_open = set == Set::Boxed
        || says(solution, &["one of several", "not determine", "not identif", "separated"]);
    let finite = cost.as_slice().iter().filter(|cost| cost.is_finite());
    let largest = finite.fold(1.0, |largest, cost| cost.abs().max(largest));
    for (change, other, [cost, fitted]) in variants {
        let is_same = fits_agree(&fitted, &other.fitted(), f64::min)
            && (is_open || agree(&cost, other.cost(), |_| largest));
        if other.status() == Status::Converged && !is_same {
            return Err(format!("{change} gives {:?}, not {cost:?}", other.cost()));
        }
    }
    Ok(())
}

/// The cost and the table's totals give the fit back, unless a warning says why they cannot.
fn check_round_trip(sample: &Sample, solution: &Solution) -> Verdict {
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
        if plan.status() == Status::Converged && !fits_agree(&fitted, plan.plan(), f64::max) {
            return Err(format!("forward gives {:?}, not {fitted:?}", plan.plan()));
        }
    }
    Ok(())
}

fn sweep(set: Set) {
    let (count, mut unconverged, mut wrong) = (seeds(QUICK_CASES).count(), Vec::new(), Vec::new());
    for seed in seeds(QUICK_CASES) {
        let sample = Sample::new(seed);
        let solution = solve(&sample, set, Start::ClosedForm);
        let name = format!("{set:?}, seed {seed}, {:?}, {:?}", sample.kind, sample.reg);
        if solution.status() != Status::Converged {
            unconverged.push(format!(
                "{name}: {} at {:.0e}",
                solution.status(),
                solution.residual()
            ));
        } else if let Err(fault) = optimality::check(&sample, set, &solution)
            .and_then(|()| check_invariance(seed, &sample, set, &solution))
            .and_then(|()| check_round_trip(&sample, &solution))
        {
            wrong.push(format!("{name}: {fault}, in {:?}", sample.tables));
        }
    }
    unconverged.iter().for_each(|line| println!("{line}"));
    println!("{set:?}: of {count}, {} unconverged and {} wrong", unconverged.len(), wrong.len());
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    assert!(100 * unconverged.len() <= count, "{} did not converge", unconverged.len());
}

/// How many tables, with 1 added to each cell, a caller's symmetric set converges on, and how many
/// the built-in one does. Where both do, they must agree.
fn race_the_symmetric_set(own: &dyn Projection, seeds: impl Iterator<Item = u64>) -> [usize; 2] {
    let mut counts = [0; 2];
    for seed in seeds {
        let mut sample = Sample::new(seed);
        let filled = |table: &Matrix| {
            Matrix::from_fn(table.rows(), table.cols(), |i, j| table[(i, j)].max(0.0) + 1.0)
        };
        sample.tables = sample.tables.iter().map(filled).collect();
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
    check_invariance(1045, &sample, Set::Boxed, &solution).unwrap();
}

macro_rules! sweeps {
    ($($name:ident: $set:ident),+) => {$(
        #[test]
        fn $name() {
            sweep(Set::$set);
        }
    )+};
}
sweeps!(symmetric: Symmetric, free: Free, metric: Metric, euclidean: Euclidean);
sweeps!(linear: Linear, lasso: Lasso, bilinear: Bilinear, custom: Boxed);
