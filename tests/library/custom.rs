//! Sets that a caller gives as a projection, against built-in sets and closed forms.

use invot::{CostSet, Matrix, Problem, Regularizer, Settings, WarningKind};

use crate::support::*;

#[test]
fn a_cost_for_each_diagonal_is_a_linear_cost_in_their_dummies() {
    let (rows, cols, square) = (5, 7, noisy_table(7, 0.5, 3));
    let table = Matrix::from_fn(rows, cols, |i, j| square[(i, j)]);
    let by_diagonal = |cost: &mut [f64], rows: usize, cols: usize| {
        for gap in 0..cols {
            let cells = (0..rows * cols).filter(|cell| (cell / cols).abs_diff(cell % cols) == gap);
            let mean =
                cells.clone().map(|cell| cost[cell]).sum::<f64>() / cells.clone().count() as f64;
            cells.for_each(|cell| cost[cell] = if gap == 0 { 0.0 } else { mean });
        }
    };
    let dummy = |gap| Matrix::from_fn(rows, cols, |i, j| f64::from(i.abs_diff(j) == gap));
    let dummies: Vec<Matrix> = (1..cols).map(dummy).collect();
    for reg in [Regularizer::Entropy, Regularizer::Burg] {
        let sets = [
            CostSet::Custom(&by_diagonal),
            CostSet::Linear(dummies.iter().map(Into::into).collect()),
        ];
        let [own, linear] = sets.map(|set| {
            converged(&Problem::new(&table).cost(set), &Settings::new().reg(reg).gamma(0.3))
        });
        assert!(error(own.cost(), linear.cost()) < 1e-7, "{reg:?}");
    }
}

#[test]
fn a_zero_costs_its_upper_bound_or_infinity() {
    let table = Matrix::from_rows(&[[9.0, 0.0, 2.0], [3.0, 8.0, 4.0], [1.0, 2.0, 7.0]]).unwrap();
    for most in [5.0, f64::INFINITY] {
        let clamp = |cost: &mut [f64], _: usize, _: usize| {
            cost.iter_mut().for_each(|entry| *entry = entry.clamp(0.0, most));
        };
        let fit = converged(&Problem::new(&table).cost(CostSet::Custom(&clamp)), &Settings::new());
        let is_warned = fit.typed_warnings().iter().any(|w| w.kind() == WarningKind::InfiniteCost);
        let is_exact = largest_gap(&fit.fitted(), &table) < 1e-6;
        assert_eq!((fit.cost()[(0, 1)], is_warned, is_exact), (most, most > 5.0, most > 5.0));
    }
}

#[test]
fn a_set_of_one_cost_leaves_only_the_potentials_to_fit() {
    let table = Matrix::from_rows(&[[9.0, 1.0], [3.0, 7.0]]).unwrap();
    let zero = |cost: &mut [f64], _: usize, _: usize| cost.fill(0.0);
    let fit = converged(&Problem::new(&table).cost(CostSet::Custom(&zero)), &Settings::new());
    let independent = Matrix::from_rows(&[[6.0, 4.0], [6.0, 4.0]]).unwrap();
    assert!(largest_gap(&fit.fitted(), &independent) < 1e-7);
}
