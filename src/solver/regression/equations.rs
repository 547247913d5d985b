//! The Newton equations in the potentials and the coefficients.
//!
//! Their matrix is [A −B; −Bᵀ G]. A backend multiplies by A, and has summed the couplings B and
//! the Gram matrix G. The *effects* of the features are E = A⁻¹B, and G − BᵀE is the *reduced*
//! Hessian: that in the coefficients, with the potentials eliminated.

use std::rc::Rc;

use super::preconditioner::{Hessian, Preconditioner, exact_size, reciprocal};
use super::session::Session;
use crate::backend::features::{Model, Sums};
use crate::model::error::Result;
use crate::numeric::conjugate_gradients::{ConjugateGradients, Goal, System};
use crate::numeric::dense::{self, Cholesky, View};
use crate::numeric::random::scattered;
use crate::numeric::vector::{add_scaled, dot, largest};

/// Past this many, a factorization takes too much memory.
pub(super) const MOST_FACTORED: usize = 4096;
/// A factorization costs about as much as one product for this many of its unknowns.
const UNKNOWNS_PER_PRODUCT: usize = 6;
const MOST_PRODUCTS: usize = 1000;
/// Effects are found for this many features at a time, which bounds the scratch.
const GROUP: usize = 128;
/// The couplings of a feature of unit size are taken to err by this many roundings of each line's
/// curvature. Those of an absorbed feature are nothing else.
const COUPLING_ROUNDINGS: f64 = 100.0;

/// G − BᵀE − EᵀB + EᵀAE, given AE. Its error is of second order in that of the effects.
pub(super) fn reduce(
    model: &Model,
    sums: &Sums,
    effects: &[f64],
    mut products: Vec<f64>,
) -> Vec<f64> {
    let (count, mut reduced) = (model.count(), sums.gram.clone());
    add_scaled(&mut products, -2.0, &sums.couplings);
    let [effects, products] =
        [effects, &products].map(|vectors| View::new(vectors, count, model.unknowns()));
    dense::add_product(&mut reduced, 1.0, effects, products.transposed());
    for (k, l) in (0..count).flat_map(|k| (0..k).map(move |l| (k, l))) {
        let mean = 0.5 * (reduced[k * count + l] + reduced[l * count + k]);
        (reduced[k * count + l], reduced[l * count + k]) = (mean, mean);
    }
    reduced
}

/// The weighted least-squares fit of the features by the potentials: their demeaning.
pub(crate) struct Demeaning {
    /// E, a vector for each feature.
    pub(crate) effects: Vec<f64>,
    pub(crate) reduced: Vec<f64>,
    /// For each feature, the weighted length of the error in its effects, as the residual B − AE
    /// shows it. That is worked out by a product of its own, and not taken from the iteration.
    pub(crate) misfits: Vec<f64>,
}

pub(super) struct Equations<'e, 'a> {
    session: &'e mut Session<'a>,
    sums: &'e Sums,
    /// What the solver adds to the diagonal of A.
    extra: Vec<f64>,
    /// The inverse of that diagonal at the rows, and 0 at the columns. Empty with pair effects,
    /// where rows cannot be eliminated.
    gains: Vec<f64>,
    inverse: Rc<Preconditioner>,
    /// The size of the rounding in the targets of a Newton step.
    noise: f64,
    /// Whether every solve so far reached its goal.
    pub(super) is_solved: bool,
}

/// The part of the equations in the coefficients, when they are solved with the potentials.
pub(super) struct Coefficients<'a> {
    /// G with any penalty's Hessian.
    pub(super) hessian: &'a [f64],
    pub(super) factors: &'a Cholesky,
}

/// The equations less their rows, for several vectors, or for one and then the coefficients.
struct Remainder<'r, 'e, 'a> {
    equations: &'r mut Equations<'e, 'a>,
    coefficients: Option<Coefficients<'r>>,
    failure: Result<()>,
}

impl Remainder<'_, '_, '_> {
    fn vectors_length(&self, all: &[f64]) -> usize {
        all.len() - self.coefficients.as_ref().map_or(0, |own| own.factors.size())
    }
}

impl System for Remainder<'_, '_, '_> {
    fn multiply(&mut self, vector: &[f64], product: &mut [f64]) {
        let (potentials, coefficients) = vector.split_at(self.vectors_length(vector));
        let (product, turned) = product.split_at_mut(potentials.len());
        let (equations, mut full) = (&mut *self.equations, potentials.to_vec());
        let pushed = equations.couple(coefficients);
        full.iter_mut()
            .zip(&pushed)
            .zip(&equations.gains)
            .for_each(|((p, push), gain)| *p += gain * push);
        if let Err(error) = equations.multiply(&mut full, true, product) {
            self.failure = Err(error);
            return product.fill(0.0);
        }
        add_scaled(product, -1.0, &pushed);
        equations.clear_rows(product);
        if let Some(Coefficients { hessian, .. }) = self.coefficients {
            let rows =
                hessian.chunks(coefficients.len()).zip(equations.sums.couplings.chunks(full.len()));
            for (entry, (hessian, coupling)) in turned.iter_mut().zip(rows) {
                *entry = dot(hessian, coefficients) - dot(coupling, &full);
            }
        }
    }

    fn precondition(&mut self, residual: &[f64], result: &mut [f64]) {
        let length = self.vectors_length(residual);
        self.equations.inverse.apply(
            self.equations.extra.len(),
            &residual[..length],
            &mut result[..length],
        );
        if let Some(Coefficients { factors, .. }) = self.coefficients {
            result[length..].copy_from_slice(&residual[length..]);
            factors.solve(&mut result[length..]);
        }
    }
}

impl<'e, 'a> Equations<'e, 'a> {
    /// `sums` are those of the last linearization. `extra` may be empty.
    pub(super) fn new(
        session: &'e mut Session<'a>,
        sums: &'e Sums,
        mut extra: Vec<f64>,
        has_ridge: bool,
    ) -> Self {
        let model = &session.model;
        extra.resize(model.unknowns(), 0.0);
        let hessian = Hessian { model, sums, extra: &extra, has_ridge };
        let inverse = match session.passes.curvatures() {
            Some(cells) if session.prefers_factors => hessian.exact(cells).into(),
            Some(cells) if model.has_pair_effects() => {
                session.type_blocks.take_if(|_| !session.is_settled);
                Rc::clone(session.type_blocks.get_or_insert_with(|| hessian.by_type(cells).into()))
            }
            Some(_) | None => hessian.diagonal(session.passes.epsilon()).into(),
        };
        let gain = |k: usize| {
            if model.is_row(k) { reciprocal(sums.curvatures[k] + extra[k]) } else { 0.0 }
        };
        let gains = (0..if model.has_pair_effects() { 0 } else { extra.len() }).map(gain).collect();
        Self { session, sums, extra, gains, inverse, noise: 0.0, is_solved: true }
    }

    /// The squared length of a residual, as conjugate gradients measure it.
    fn size(&self, residual: &[f64]) -> f64 {
        let mut scaled = vec![0.0; residual.len()];
        self.inverse.apply(residual.len(), residual, &mut scaled);
        dot(residual, &scaled)
    }

    /// The size of errors of either sign, with about the given magnitude on each line.
    fn size_of_noise(&self, magnitude: impl Fn(usize) -> f64) -> f64 {
        if self.is_factored() {
            return 0.0;
        }
        self.size(&(0..self.extra.len()).map(|k| scattered(k) * magnitude(k)).collect::<Vec<_>>())
    }

    /// Tells how far the target of each line may be off. A is singular, so no solution explains
    /// such errors, and conjugate gradients that tried to would diverge.
    pub(super) fn allow_for(&mut self, rounding: impl Fn(usize) -> f64) {
        self.noise = self.size_of_noise(rounding);
    }

    pub(super) fn is_factored(&self) -> bool {
        self.inverse.is_exact()
    }

    /// B times some coefficients, or nothing if there are none.
    fn couple(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; if coefficients.is_empty() { 0 } else { self.extra.len() }];
        for (coupling, &coefficient) in
            self.sums.couplings.chunks(self.extra.len()).zip(coefficients)
        {
            add_scaled(&mut sum, coefficient, coupling);
        }
        sum
    }

    /// A times some vectors, whose rows are first lowered if it `eliminates` them.
    fn multiply(
        &mut self,
        vectors: &mut [f64],
        eliminates: bool,
        products: &mut [f64],
    ) -> Result<()> {
        self.session.multiply(vectors, if eliminates { &self.gains } else { &[] }, products)?;
        for (product, vector) in
            products.chunks_mut(self.extra.len()).zip(vectors.chunks(self.extra.len()))
        {
            product
                .iter_mut()
                .zip(vector)
                .zip(&self.extra)
                .for_each(|((sum, x), extra)| *sum += extra * x);
        }
        Ok(())
    }

    fn clear_rows(&self, vectors: &mut [f64]) {
        let Model { rows, cols, .. } = self.session.model;
        if !self.gains.is_empty() {
            vectors.chunks_mut(rows + cols).for_each(|table| table[..rows].fill(0.0));
        }
    }

    /// The vectors that meet the `targets` of the rows by the rows alone.
    fn by_rows(&self, targets: &[f64]) -> Vec<f64> {
        let mut vectors = vec![0.0; targets.len()];
        for (vector, target) in
            vectors.chunks_mut(self.extra.len()).zip(targets.chunks(self.extra.len()))
        {
            vector
                .iter_mut()
                .zip(target)
                .zip(&self.gains)
                .for_each(|((x, target), gain)| *x = gain * target);
        }
        vectors
    }

    /// What is left of `targets` once `vectors`, from [`by_rows`](Self::by_rows), have met the rows.
    fn left_by(&mut self, vectors: &mut [f64], targets: &[f64]) -> Result<Vec<f64>> {
        let mut left = vec![0.0; targets.len()];
        if !self.gains.is_empty() {
            self.multiply(vectors, false, &mut left)?;
        }
        left.iter_mut().zip(targets).for_each(|(left, target)| *left = target - *left);
        self.clear_rows(&mut left);
        Ok(left)
    }

    /// `goal` is given the size of the residual at the start. One that is no more than the noise
    /// may still hide an error in the lightest lines, which the preconditioner alone mends.
    fn iterate(
        &mut self,
        mut residual: Vec<f64>,
        coefficients: Option<Coefficients>,
        goal: impl Fn(f64) -> f64,
    ) -> Result<Vec<f64>> {
        let is_direct = self.is_factored() && coefficients.is_none();
        let (size, unknowns) = (exact_size(&self.session.model), self.extra.len());
        let noise = self.noise;
        let (mut system, mut solution) =
            (Remainder { equations: self, coefficients, failure: Ok(()) }, residual.clone());
        system.precondition(&residual, &mut solution);
        let first = dot(&residual, &solution);
        if is_direct || first <= noise {
            return Ok(solution);
        }
        let goal = Goal {
            size: goal(first).max(noise),
            most_products: MOST_PRODUCTS.min(4 * unknowns + 20),
        };
        solution.fill(0.0);
        let effort =
            ConjugateGradients::default().solve(&mut system, &mut residual, &mut solution, goal);
        system.failure?;
        self.is_solved &= effort.reached_goal;
        let is_slow = !effort.reached_goal || effort.products > size / UNKNOWNS_PER_PRODUCT;
        self.session.prefers_factors |= is_slow && size <= MOST_FACTORED;
        Ok(solution)
    }

    /// A⁻¹ of some vectors, and A times that.
    fn solve_all(&mut self, targets: &[f64], goal: impl Fn(f64) -> f64) -> Result<[Vec<f64>; 2]> {
        let mut solution = self.by_rows(targets);
        let left = self.left_by(&mut solution, targets)?;
        let mut products = self.iterate(left, None, goal)?;
        add_scaled(&mut solution, 1.0, &products);
        self.multiply(&mut solution, true, &mut products)?;
        Ok([solution, products])
    }

    /// A⁻¹ of one vector, to a relative `accuracy`.
    pub(super) fn solve(&mut self, target: &[f64], accuracy: f64) -> Result<Vec<f64>> {
        self.solve_all(target, |size| accuracy * accuracy * size).map(|[solution, _]| solution)
    }

    /// Demeans the `wanted` features, to an `accuracy` that is relative to the size of each. The
    /// effects of the others are 0.
    pub(super) fn demean(&mut self, wanted: &[bool], accuracy: f64) -> Result<Demeaning> {
        let (model, sums, unknowns) = (self.session.model, self.sums, self.extra.len());
        // The features are solved for together, so one that is only rounding must stay that small.
        let rounding = COUPLING_ROUNDINGS * self.session.passes.epsilon();
        let least = self.size_of_noise(|k| rounding * sums.curvatures[k]).sqrt() / accuracy;
        let size = |k: usize| match wanted[k] {
            true => sums.gram[k * (model.count() + 1)].sqrt().max(least),
            false => 0.0,
        };
        let sizes: Vec<f64> = (0..model.count()).map(size).collect();
        let (mut effects, mut products) =
            (Vec::with_capacity(sums.couplings.len()), Vec::with_capacity(sums.couplings.len()));
        for (couplings, sizes) in sums.couplings.chunks(GROUP * unknowns).zip(sizes.chunks(GROUP)) {
            let scaled = |vectors: &[f64], factor: fn(f64) -> f64| {
                let each = vectors.chunks(unknowns).zip(sizes.iter().map(|&size| factor(size)));
                each.flat_map(|(vector, factor)| vector.iter().map(move |x| x * factor))
                    .collect::<Vec<_>>()
            };
            let goal =
                accuracy * accuracy * sizes.iter().filter(|size| **size > 0.0).count() as f64;
            let [solution, product] = self.solve_all(&scaled(couplings, reciprocal), |_| goal)?;
            effects.extend(scaled(&solution, |size| size));
            products.extend(scaled(&product, |size| size));
        }
        let sides = sums.couplings.chunks(unknowns).zip(products.chunks(unknowns)).zip(wanted);
        let misfits = sides.map(|((couplings, products), is_wanted)| match is_wanted {
            true => self.misfit(couplings, products),
            false => 0.0,
        });
        let misfits = misfits.collect();
        Ok(Demeaning { reduced: reduce(&model, sums, &effects, products), effects, misfits })
    }

    /// The preconditioner sees more of an error than each line's curvature does, but nothing along
    /// the directions that it took to be null.
    fn misfit(&self, targets: &[f64], products: &[f64]) -> f64 {
        let mut residual = targets.to_vec();
        add_scaled(&mut residual, -1.0, products);
        let by_lines = residual.iter().zip(&self.sums.curvatures);
        let by_lines: f64 = by_lines.map(|(left, h)| left * left * reciprocal(*h)).sum();
        largest(&[by_lines, self.size(&residual)]).sqrt()
    }

    /// `hessian` less what the rows alone absorb, which is near enough to precondition. Only its
    /// upper triangle is right.
    pub(super) fn roughly_reduced(&self, hessian: &[f64]) -> Vec<f64> {
        let (model, mut reduced) = (&self.session.model, hessian.to_vec());
        let rows: Vec<(usize, f64)> = self
            .gains
            .iter()
            .map(|gain| gain.sqrt())
            .enumerate()
            .filter(|row| row.1 > 0.0)
            .collect();
        let mut roots = Vec::with_capacity(model.count() * rows.len());
        for coupling in self.sums.couplings.chunks(self.extra.len()) {
            roots.extend(rows.iter().map(|&(k, root)| root * coupling[k]));
        }
        let roots = View::new(&roots, model.count(), rows.len());
        dense::add_upper_square(&mut reduced, -1.0, roots);
        reduced
    }

    /// Solves for the potentials and then the coefficients together. Unless it `finds_rows`, the
    /// rows' own share of the solution is left out, which saves a product.
    pub(super) fn solve_jointly(
        &mut self,
        (targets, coefficient_targets): (&[f64], &[f64]),
        coefficients: Coefficients,
        accuracy: f64,
        finds_rows: bool,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let (mut first, mut residual) = (self.by_rows(targets), targets.to_vec());
        self.clear_rows(&mut residual);
        let of_rows =
            (0..targets.len()).map(|k| (targets[k] - residual[k]).abs()).fold(0.0, f64::max);
        // Balanced rows leave only rounding, which matters once the columns have little more.
        if of_rows > accuracy * accuracy * largest(&residual) {
            residual = self.left_by(&mut first, targets)?;
        }
        let couplings = self.sums.couplings.chunks(targets.len()).zip(coefficient_targets);
        residual.extend(couplings.map(|(coupling, target)| target + dot(coupling, &first)));
        let mut potentials =
            self.iterate(residual, Some(coefficients), |size| accuracy * accuracy * size)?;
        let coefficients = potentials.split_off(targets.len());
        if finds_rows && !self.gains.is_empty() {
            add_scaled(&mut first, 1.0, &self.by_rows(&self.couple(&coefficients)));
            add_scaled(&mut potentials, 1.0, &first);
            self.multiply(&mut potentials, true, &mut first)?;
        }
        Ok((potentials, coefficients))
    }
}
