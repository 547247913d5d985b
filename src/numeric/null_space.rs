//! The solutions of many short linear equations Σ aₖxₖ = 0, found one equation at a time.

use smallvec::SmallVec;

/// A sum of unknowns, in rising order, with their coefficients.
pub(crate) type Form = SmallVec<[(u32, f64); 4]>;

/// Coefficients start as small whole numbers, so one below this is a zero that was rounded.
const ZERO: f64 = 1e-9;

/// Each unknown as a sum of those that are still free.
pub(crate) struct NullSpace {
    forms: Vec<Form>,
    /// For each free unknown, those whose forms may hold it.
    users: Vec<SmallVec<[u32; 2]>>,
    rank: usize,
}

impl NullSpace {
    pub(crate) fn new(unknowns: usize) -> Self {
        let forms = (0..unknowns as u32).map(|k| Form::from_slice(&[(k, 1.0)])).collect();
        let users = (0..unknowns as u32).map(|k| SmallVec::from_slice(&[k])).collect();
        Self { forms, users, rank: 0 }
    }

    /// The number of independent equations so far.
    pub(crate) fn rank(&self) -> usize {
        self.rank
    }

    /// Whether every solution has this unknown at zero.
    #[inline]
    pub(crate) fn is_zero(&self, unknown: usize) -> bool {
        self.forms[unknown].is_empty()
    }

    /// A sum in terms of the free unknowns. It is empty if every solution makes it zero.
    pub(crate) fn reduce(&self, terms: &[(usize, f64)]) -> Form {
        let mut sum = Form::new();
        terms.iter().for_each(|&(k, factor)| add_scaled(&mut sum, factor, &self.forms[k]));
        sum
    }

    /// The same for a form in unknowns that were free earlier.
    pub(crate) fn restrict(&self, form: &Form) -> Form {
        let mut sum = Form::new();
        form.iter().for_each(|&(k, factor)| add_scaled(&mut sum, factor, &self.forms[k as usize]));
        sum
    }

    /// Adds the equation that a form from [`reduce`](Self::reduce) is zero.
    pub(crate) fn impose(&mut self, equation: &Form) {
        let largest = equation.iter().fold(0.0, |largest, term| term.1.abs().max(largest));
        let stable = equation.iter().filter(|term| term.1.abs() >= 0.5 * largest);
        let Some(&(pivot, size)) = stable.min_by_key(|term| self.users[term.0 as usize].len())
        else {
            return;
        };
        self.rank += 1;
        for user in std::mem::take(&mut self.users[pivot as usize]) {
            let form = &mut self.forms[user as usize];
            let find = |form: &Form, free: u32| form.binary_search_by_key(&free, |term| term.0);
            let Ok(at) = find(form, pivot) else { continue };
            for &(free, _) in equation.iter().filter(|term| find(form, term.0).is_err()) {
                self.users[free as usize].push(user);
            }
            let factor = -form[at].1 / size;
            add_scaled(form, factor, equation);
        }
    }
}

/// Adds `factor` times some terms, and drops those that cancel.
#[inline]
pub(crate) fn add_scaled(sum: &mut Form, factor: f64, terms: &[(u32, f64)]) {
    let mut at = 0;
    for &(free, coefficient) in terms {
        at += sum[at..].iter().take_while(|term| term.0 < free).count();
        let own = sum.get(at).filter(|term| term.0 == free).map(|term| term.1);
        let total = own.unwrap_or(0.0) + factor * coefficient;
        match (own, total.abs() > ZERO * own.map_or(1.0, |own| own.abs().max(1.0))) {
            (Some(_), true) => sum[at].1 = total,
            (Some(_), false) => _ = sum.remove(at),
            (None, true) => sum.insert(at, (free, total)),
            (None, false) => {}
        }
    }
}

#[test]
fn the_rank_is_that_of_a_singular_value_decomposition() {
    let mut rng = fastrand::Rng::with_seed(1);
    for (unknowns, count) in (0..300).map(|k| (3 + k % 11, 1 + k % 17)) {
        let (mut space, mut dense) =
            (NullSpace::new(unknowns), nalgebra::DMatrix::<f64>::zeros(count, unknowns));
        let mut equations = Vec::new();
        for row in 0..count {
            let terms: Vec<_> = (0..rng.usize(1..5))
                .map(|_| (rng.usize(..unknowns), if rng.bool() { 1.0 } else { -1.0 }))
                .collect();
            terms.iter().for_each(|&(k, factor)| dense[(row, k)] += factor);
            space.impose(&space.reduce(&terms));
            equations.push(terms);
        }
        assert_eq!(space.rank(), dense.rank(1e-9f64));
        assert!(equations.into_iter().all(|terms| space.reduce(&terms).is_empty()));
    }
}
