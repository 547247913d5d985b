//! The search for the best of a map's local optima, from several starts and by basin hopping.
//!
//! Each start is followed only far enough to tell which optimum it leads to. The starts have fixed
//! seeds and come in rounds of a fixed size, so the result does not depend on the threads.

use rayon::prelude::*;

use super::starts::{Seed, Starts, leading};
use crate::backend::ProblemData;
use crate::cost::euclidean::on_principal_axes;
use crate::driver::recover::input::Input;
use crate::driver::recover::recovery::Recovery;
use crate::model::error::Result;
use crate::model::matrix::Matrix;
use crate::model::solution::{Status, Work};
use crate::numeric::packed::index;
use crate::solver::convergence::Convergence;
use crate::solver::distances::points::Points;
use crate::solver::objective::Objective;

/// How far each start is followed before they are compared.
const ROUGH_TOL: f64 = 1e-2;
const ROUGH_ITERATIONS: usize = 60;
/// Past this many types, a second start would take many seconds.
const MOST_TYPES_TO_RETRY: usize = 1000;
/// A round of seeded starts. On noisy tables of 8 to 20 types, shaking the best map so far and
/// flattening a random one each found the best optimum far more often than a plain random start.
const ROUND: [Seed; 4] = [Seed::Roomy, Seed::Shaken, Seed::Huddled, Seed::PartlyScattered];
const MOST_ROUNDS: usize = 8;
/// The rounds together may start from this many cells, which is one round at 300 types.
const MOST_CELLS: usize = 400_000;
/// The search ends after this many rounds if every start has led to the same optimum.
const UNANIMOUS_ROUNDS: usize = 2;
/// Rough values that differ by less than this share are those of one optimum.
const SAME_VALUE: f64 = 1e-4;
/// A finite map is preferred to one that runs off if its G² is at most this much higher, which is
/// not significant at 5% on even one degree of freedom.
const SLIGHT_DEVIANCE: f64 = 3.84;

/// A start, followed for some way.
struct Candidate<'a> {
    solver: Points<'a>,
    convergence: Convergence,
    /// The objective where it has got to.
    value: f64,
}

impl Candidate<'_> {
    fn finish(&mut self) {
        self.solver.run(&mut self.convergence);
        self.value = self.solver.value();
    }

    fn on_principal_axes(&self, n: usize) -> Matrix {
        let coordinates = self.solver.coordinates();
        let points = Matrix::new(n, coordinates.len() / n, coordinates);
        on_principal_axes(&points).unwrap_or(points)
    }
}

struct Search<'s, 'a> {
    input: &'s Input<'s>,
    data: &'s ProblemData<'s>,
    objective: &'a Objective,
    rank: usize,
    /// What each start goes on from, with no work counted.
    convergence: Convergence,
}

/// Leaves the recovery with the iterations of the start that won, and the work of them all.
pub(super) fn best<'a>(
    recovery: &mut Recovery,
    objective: &'a Objective,
    starts: &Starts,
) -> Result<Points<'a>> {
    let convergence = Convergence { work: Work::default(), ..recovery.job.convergence.clone() };
    let (input, data) = (recovery.input, &recovery.job.data);
    let search = Search { input, data, objective, rank: starts.rank, convergence };
    let mut all = starts.wide.as_ref().map_or(Ok(Vec::new()), |wide| search.own_starts(wide))?;
    all.sort_by(|a, b| a.value.total_cmp(&b.value));
    all.iter_mut().take(1).for_each(Candidate::finish);
    if let Some(given) = &starts.given {
        let mut given = search.explore(given)?;
        given.finish();
        let is_better = all.first().is_none_or(|own| given.value <= own.value);
        all.insert(usize::from(!is_better), given);
    }
    let mut winner = 0;
    if all[0].solver.runs_off() {
        let highest = all[0].value + 0.5 * SLIGHT_DEVIANCE / recovery.individuals();
        let is_finite = |other: &mut Candidate| {
            other.value <= highest && other.convergence.has_converged() && {
                other.finish();
                other.convergence.has_converged()
            }
        };
        winner = all.iter_mut().position(is_finite).unwrap_or(0);
    }
    let mut work = recovery.job.convergence.clone();
    all.iter().for_each(|candidate| work.absorb(&candidate.convergence));
    let Candidate { solver, convergence, .. } = all.swap_remove(winner);
    recovery.job.convergence = Convergence { work: work.work, ..convergence };
    Ok(solver)
}

/// Goes far enough to tell which optimum the solver is on its way to.
pub(super) fn follow_roughly(solver: &mut Points, convergence: &mut Convergence) {
    let (tol, max_iter) = (convergence.tol, convergence.max_iter);
    convergence.tol = tol.max(ROUGH_TOL);
    convergence.max_iter = max_iter.min(convergence.iterations + ROUGH_ITERATIONS);
    solver.run(convergence);
    (convergence.tol, convergence.max_iter) = (tol, max_iter);
}

impl<'a> Search<'_, 'a> {
    /// `wide` has the leading axes of the symmetric fit.
    fn own_starts(&self, wide: &Matrix) -> Result<Vec<Candidate<'a>>> {
        let (n, classical) = (self.input.rows, leading(wide, self.rank));
        let mut all = vec![self.explore(&classical)?];
        if n <= MOST_TYPES_TO_RETRY {
            all.push(self.explore(wide)?);
        }
        let rounds = MOST_CELLS / (ROUND.len() * self.input.tables.len() * n * n);
        for round in 0..rounds.min(MOST_ROUNDS) {
            let best = all.iter().fold(&all[0], |a, b| if b.value < a.value { b } else { a });
            let is_unanimous = round >= UNANIMOUS_ROUNDS
                && all.iter().all(|other| other.value <= (1.0 + SAME_VALUE) * best.value);
            let is_stopped =
                |other: &Candidate| other.convergence.status == Some(Status::Interrupted);
            if is_unanimous || all.iter().any(is_stopped) {
                break;
            }
            let points = best.on_principal_axes(n);
            let seeded = ROUND.par_iter().enumerate().map(|(k, seed)| {
                self.explore(&seed.points((round * ROUND.len() + k) as u64, &classical, &points))
            });
            all.append(&mut seeded.collect::<Result<_>>()?);
        }
        Ok(all)
    }

    /// A start with axes to spare is first fitted with them, since points that block each other's
    /// way can pass there.
    fn explore(&self, start: &Matrix) -> Result<Candidate<'a>> {
        let roomy = self.follow(start)?;
        if start.cols() == self.rank {
            return Ok(roomy);
        }
        let mut flat =
            self.follow(&leading(&roomy.on_principal_axes(self.input.rows), self.rank))?;
        flat.convergence.absorb(&roomy.convergence);
        Ok(flat)
    }

    fn follow(&self, start: &Matrix) -> Result<Candidate<'a>> {
        let (n, guess) = (self.input.rows, self.input.independent_start());
        let mut convergence = self.convergence.clone();
        let potentials = {
            let sites = Points::new(self.objective, start.as_slice(), &guess).point();
            let cost: Vec<f64> = (0..n * n).map(|cell| sites[index(cell / n, cell % n)]).collect();
            self.input.watched_potentials(self.data, &cost, guess, Some(&convergence))?
        };
        let mut solver = Points::new(self.objective, start.as_slice(), &potentials);
        follow_roughly(&mut solver, &mut convergence);
        Ok(Candidate { value: solver.value(), solver, convergence })
    }
}
