//! Compares every pass of a backend with the reference, on seeded data.

use super::cpu::pair_up;
use super::host::Host;
use super::reference::Reference;
use super::{Iterate, Layout, Passes, Plane, ProblemData, Table};
use crate::model::regularizer::{Curve, Family};
use crate::model::sparse::SparseMatrix;
use crate::numeric::vector::largest;

pub(crate) const FAMILIES: [Family; 5] = [
    Family::Exponential,
    Family::Logistic,
    Family::Reciprocal,
    Family::Power(5.0),
    Family::Power(2.6),
];

/// Which parts of the contract a case uses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Data {
    /// Fully observed, with zeros but no penalty.
    Plain,
    /// Holes, a ridge, unbounded rows, and either stiffness and pull or infinite costs.
    Awkward,
    /// No table, and a scaled cost.
    Forward,
}

pub(crate) struct Case {
    pub(crate) layout: Layout,
    pub(crate) member: ProblemData<'static>,
    pub(crate) planes: Vec<(Plane, Vec<f64>)>,
    pub(crate) iterate: Iterate,
}

/// Every kind of layout and data at about n×n.
pub(crate) fn variants(family: Family, n: usize) -> Vec<(Layout, Data)> {
    let layout = |paired: bool, cost_eliminated, tables| {
        let cols = if paired { n } else { n + 2 };
        Layout { family, rows: n, cols, tables, paired, cost_eliminated }
    };
    let mut variants = vec![(layout(false, false, 1), Data::Forward)];
    if !family.facts().reaches_zero {
        for (paired, cost_eliminated) in
            [(true, true), (true, false), (false, true), (false, false)]
        {
            variants.push((layout(paired, cost_eliminated, 1), Data::Plain));
            variants.push((layout(paired, cost_eliminated, 1), Data::Awkward));
            variants.push((layout(paired, cost_eliminated, 2), Data::Awkward));
        }
    }
    variants
}

impl Case {
    pub(crate) fn new(layout: Layout, data: Data, seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let typical = 0.4 / layout.cells() as f64;
        let (level, unit) = (layout.family.level(typical), layout.family.unit(typical));
        let awkward = data == Data::Awkward;
        let tables = (0..layout.tables).map(|t| {
            let count = |_| match rng.u8(..10) {
                0 => 0.0,
                1 if awkward => f64::NAN,
                _ => 0.3 + rng.f64(),
            };
            let counts = (0..layout.cells()).map(count).collect();
            let weight = if layout.tables == 1 { 1.0 } else { 0.3 + 0.4 * t as f64 };
            Table { counts, scale: typical, weight, hides_diagonal: false, pattern: None }
        });
        let mut member = ProblemData { tables: tables.collect(), ..ProblemData::default() };
        if awkward {
            member.ridge = 0.05 * typical / unit;
            member.unbounded = (0..layout.rows).map(|i| i % 5 == 1).collect();
        }

        let mut plane = |size: f64, infinite: bool| {
            let mut values: Vec<f64> =
                (0..layout.cells())
                    .map(|_| {
                        if infinite && rng.u8(..12) == 0 { f64::INFINITY } else { size * rng.f64() }
                    })
                    .collect();
            for (i, j) in (0..layout.rows).flat_map(|i| (0..i).map(move |j| (i, j))) {
                if layout.paired {
                    values[i * layout.cols + j] = values[j * layout.cols + i];
                }
            }
            values
        };
        let planes = match (layout.cost_eliminated, awkward) {
            (true, false) => vec![],
            (true, true) => vec![
                (Plane::Stiffness, plane(typical / unit, false)),
                (Plane::Pull, plane(typical, false)),
            ],
            (false, _) => vec![(Plane::Cost, plane(0.3 * unit, data != Data::Plain))],
        };

        let centre = |k: usize| {
            let is_difference = layout.is_rotated() && k % (2 * layout.rows) >= layout.rows;
            if is_difference { 0.0 } else { 0.5 * level }
        };
        let point = (0..layout.unknowns()).map(|k| centre(k) + 0.2 * unit * (rng.f64() - 0.5));
        let mut iterate = Iterate::new(point.collect());
        iterate.step.fill_with(|| 0.1 * unit * (rng.f64() - 0.5));
        if data == Data::Forward {
            member.tables.clear();
            iterate.cost_scale = 1.5;
        }
        Self { layout, member, planes, iterate }
    }

    /// A symmetric case with no ridge, on about a tenth of the pairs and all those of one type.
    pub(crate) fn sparse(family: Family, n: usize, data: Data) -> Self {
        let layout =
            Layout { family, rows: n, cols: n, tables: 1, paired: true, cost_eliminated: true };
        let mut case = Self::new(layout, data, 3);
        let table = &mut case.member.tables[0];
        let cells = table.counts.iter().enumerate().map(|(k, &count)| (k / n, k % n, count));
        let kept = cells.filter(|&(i, j, _)| i.min(j) == 1 || (i * j + i + j) % 10 == 0);
        let (pattern, counts) = pair_up(&SparseMatrix::from_entries(n, n, kept).unwrap(), false);
        (table.counts, table.pattern) = (counts.into(), Some(&*Box::leak(pattern.into())));
        (case.member.ridge, case.planes) = (0.0, Vec::new());
        case
    }

    pub(crate) fn reference(&self) -> Host<Reference<'_>> {
        let mut reference = Host::new(Reference::new(self.layout, &self.member));
        self.write(&mut reference, 0);
        reference
    }

    pub(crate) fn write(&self, backend: &mut dyn Passes, member: usize) {
        for (plane, values) in &self.planes {
            backend.write(member, *plane, values).unwrap();
        }
    }
}

/// The named results of each pass for one iterate.
pub(crate) type Record = Vec<(&'static str, Vec<f64>)>;

/// Runs each pass that the layout allows on a loaded backend, with an iterate for each case.
pub(crate) fn exercise(backend: &mut dyn Passes, cases: &[&Case]) -> Vec<Record> {
    let (layout, is_forward) = (cases[0].layout, cases[0].member.tables.is_empty());
    let mut iterates: Vec<Iterate> = cases.iter().map(|case| case.iterate.clone()).collect();
    let mut records = vec![Record::new(); cases.len()];
    let mut note = |name, values: Vec<Vec<f64>>| {
        records.iter_mut().zip(values).for_each(|(record, values)| record.push((name, values)));
    };
    let each =
        |iterates: &[Iterate], read: fn(&Iterate) -> Vec<f64>| iterates.iter().map(read).collect();

    backend.linearize(&mut iterates).unwrap();
    note("gradient", each(&iterates, |iterate| iterate.gradient.clone()));
    note("curvature", each(&iterates, |iterate| iterate.curvature.clone()));

    if !layout.cost_eliminated && !is_forward {
        for (name, is_newton) in [("gradient proposal", false), ("newton proposal", true)] {
            for iterate in &mut iterates {
                iterate.gradient_length =
                    (!is_newton).then(|| 1.0 / iterate.curvature[0].max(1e-30));
                iterate.moves_cost = true;
            }
            backend.propose_cost(&mut iterates).unwrap();
            note(name, each(&iterates, |iterate| vec![iterate.proposal.slope]));
        }
        note("distance", each(&iterates, |iterate| vec![iterate.proposal.newton_distance]));
        note("site curvature", each(&iterates, |iterate| vec![iterate.proposal.curvature]));
    }
    // A budget of zero is never met by a step that moves anything, so every trial is evaluated.
    for iterate in &mut iterates {
        (iterate.trials, iterate.budgets) = ([0.4, 0.2, 0.1, 0.05], [0.0; super::TRIALS]);
    }
    backend.remainders(&mut iterates).unwrap();
    note("remainder", each(&iterates, |iterate| iterate.remainders[..1].to_vec()));
    note("short remainder", each(&iterates, |iterate| iterate.remainders[3..].to_vec()));

    if layout.cost_eliminated || !layout.paired {
        for iterate in &mut iterates {
            let mean = iterate.curvature.iter().sum::<f64>() / iterate.curvature.len() as f64;
            for k in 0..iterate.point.len() {
                iterate.extra_curvature[k] = 0.5 * (iterate.curvature[k] + mean);
                let total = iterate.curvature[k] + iterate.extra_curvature[k];
                iterate.preconditioner[k] = if total > 0.0 && k != 2 { 1.0 / total } else { 0.0 };
            }
            let size = iterate.gradient.iter().zip(&iterate.preconditioner).map(|(g, m)| g * g * m);
            iterate.goal = 1e-12 * size.sum::<f64>();
        }
        backend.newton_step(&mut iterates).unwrap();
        note("newton step", each(&iterates, |iterate| iterate.step.clone()));
    }
    if !layout.cost_eliminated && !is_forward {
        if !layout.paired {
            let (mut residuals, mut curvatures) = (Vec::new(), Vec::new());
            for (member, iterate) in iterates.iter().enumerate() {
                let mut r = vec![f64::NAN; layout.tables * layout.cells()];
                let mut h = r.clone();
                backend.cells(member, iterate, &mut r, &mut h).unwrap();
                residuals.push(r);
                curvatures.push(h);
            }
            note("cell residuals", residuals);
            note("cell curvatures", curvatures);
        }
        iterates.iter_mut().for_each(|iterate| iterate.advance = 0.25);
        backend.advance_cost(&iterates).unwrap();
    }
    note("cost", backend.costs(&iterates).unwrap());
    records
}

/// Fails with the first result that is further than `tolerance`, relative to its largest entry.
///
/// A Newton step is only solved to six digits, and a remainder is only meant to have three.
pub(crate) fn compare(case: &Case, actual: &Record, tolerance: f64) -> Result<(), String> {
    let expected = exercise(&mut case.reference(), &[case]).remove(0);
    assert_eq!(expected.len(), actual.len());
    let is_still = expected.iter().any(|(name, values)| *name == "remainder" && values[0] < 1e-20);
    for ((name, expected), (_, actual)) in expected.iter().zip(actual) {
        assert_eq!(expected.len(), actual.len(), "{name}");
        let tolerance = match *name {
            "remainder" | "short remainder" if is_still => continue,
            "remainder" | "short remainder" => tolerance.max(1e-3),
            "newton step" => tolerance.max(2e-5),
            _ => tolerance,
        };
        let finite = expected.iter().filter(|value| value.is_finite());
        let size =
            finite.fold(1e-9 / case.layout.cells() as f64, |size, value| value.abs().max(size));
        let size = if name.contains("curvature") && size < 1e-9 { largest(expected) } else { size };
        for (k, (expected, actual)) in expected.iter().zip(actual).enumerate() {
            let agrees = expected == actual || (expected - actual).abs() <= tolerance * size;
            if !agrees {
                let layout = case.layout;
                return Err(format!("{name}[{k}] is {actual:e}, not {expected:e}, for {layout:?}"));
            }
        }
    }
    Ok(())
}

#[test]
fn the_comparison_catches_a_slightly_wrong_table() {
    let (layout, data) = variants(Family::Exponential, 9)[1];
    let (case, mut wrong) = (Case::new(layout, data, 1), Case::new(layout, data, 1));
    assert_eq!(compare(&case, &exercise(&mut case.reference(), &[&case])[0], 1e-12), Ok(()));
    wrong.member.tables[0].counts.to_mut()[5] += 0.01;
    assert!(compare(&case, &exercise(&mut wrong.reference(), &[&wrong])[0], 1e-4).is_err());
}

/// The remainder ties the gradient and the Hessian to the objective, so this checks all three.
#[test]
fn the_reference_agrees_with_finite_differences() {
    use super::host::Kernels;
    use crate::numeric::vector::dot;
    for family in FAMILIES {
        for (layout, data) in variants(family, 6) {
            let case = Case::new(layout, data, 2);
            let mut reference = case.reference().kernels;
            let (mut iterate, mut moved) = (case.iterate.clone(), case.iterate.clone());
            let length = 1e-5;
            moved.point.iter_mut().zip(&iterate.step).for_each(|(x, step)| *x += length * step);
            reference.linearize(&mut moved);
            reference.linearize(&mut iterate);
            let mut product = vec![0.0; layout.unknowns()];
            reference.multiply(&iterate.step, &mut product);
            for (k, entry) in product.iter().enumerate() {
                let difference = (moved.gradient[k] - iterate.gradient[k]) / length;
                assert!((difference - entry).abs() <= 1e-4 * largest(&product), "{layout:?}");
            }
            let parabola = 0.5 * length * length * dot(&iterate.step, &product);
            let remainder = reference.remainder(&iterate, length);
            assert!((remainder - parabola).abs() <= 1e-3 * parabola, "{layout:?} {data:?}");
        }
    }
}
