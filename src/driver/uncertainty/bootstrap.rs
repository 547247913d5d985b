//! Intervals for any cost, from a stream of resampled tables.

use super::dispersion;
use super::intervals::Intervals;
use super::on_threads;
use super::resamples::Resampler;
use super::tally::Tally;
use crate::driver::recover::recover_stream;
use crate::driver::solved;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::problem::Problem;
use crate::model::settings::Settings;
use crate::model::solution::{Solution, Status};
use crate::numeric::random::Random;

/// The cells drawn at a time: work for every thread, and little beside the stream's own batch.
const CELLS_PER_DRAW: usize = 1 << 20;

/// How many resamples [`bootstrap`] draws, and from which seed.
///
/// ```
/// let resampling = invot::Resampling::new(1000).seed(7);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Resampling {
    pub(crate) resamples: usize,
    pub(crate) seed: u64,
}

impl Resampling {
    /// This many resamples, from seed 0.
    pub fn new(resamples: usize) -> Self {
        Self { resamples, seed: 0 }
    }

    /// The seed. It alone decides the resamples, whatever the threads or the backend.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    pub(crate) fn check(self) -> Result<()> {
        if self.resamples < 2 {
            return Err(Error::setting(format!(
                "bootstrap is {}; it must be 2 or more, and about 1000 for a 95% interval",
                self.resamples
            )));
        }
        Ok(())
    }
}

/// 95% percentile intervals for a cost and its coefficients, under any cost set and regularizer.
///
/// Each table must hold counts. It is drawn again from the multinomial distribution with its own
/// total and shares, and solved from `solution` as in [`recover_stream`](crate::recover_stream).
/// The [progress callback](Settings::progress) sees each resample as a problem, and may stop the
/// stream. Only the outer 5% of the values of each entry are kept in memory, and a sparse table
/// stays sparse. Flows that vary more than counts would get a warning that the intervals are too
/// narrow.
///
/// ```
/// use invot::{Matrix, Problem, Resampling, Settings};
///
/// let table = Matrix::from_rows(&[[100.0, 25.0], [25.0, 100.0]])?;
/// let (problem, settings) = (Problem::new(&table), Settings::new());
/// let solution = invot::recover(&problem, &settings)?;
/// let intervals = invot::bootstrap(&problem, &settings, &solution, Resampling::new(1000))?;
/// let [lower, upper] = intervals.cost();
/// assert!(lower[(0, 1)] < 4f64.ln() && 4f64.ln() < upper[(0, 1)]);
/// assert_eq!(intervals.failed(), 0);
/// # Ok::<(), invot::Error>(())
/// ```
pub fn bootstrap(
    problem: &Problem,
    settings: &Settings,
    solution: &Solution,
    resampling: Resampling,
) -> Result<Intervals> {
    solved::ensure(problem, settings, solution)?;
    resampling.check()?;
    let resampler = Resampler::new(problem, solution)?;
    let mut tally = Tally::new(problem, solution, resampling.resamples)?;
    let excess = dispersion::excess(problem, settings, solution)?;

    let (mut seeder, mut failure) = (Random::new(resampling.seed), None);
    let mut seeds = std::iter::repeat_with(|| seeder.bits()).take(resampling.resamples);
    let draw = || {
        let seeds: Vec<u64> = seeds.by_ref().take(at_a_time(resampler.cells())).collect();
        let drawn = on_threads(settings, || resampler.draw(&seeds));
        drawn.map_err(|error| failure = Some(error)).ok().filter(|drawn| !drawn.is_empty())
    };
    for result in recover_stream(std::iter::from_fn(draw).flatten(), settings) {
        match &result {
            Ok(resample) if resample.status() == Status::Converged => {
                solved::ensure_alike(solution, resample)?
            }
            Err(error) if error.kind() != ErrorKind::InvalidInput => return Err(error.clone()),
            Ok(_) | Err(_) => {}
        }
        tally.add(result);
    }
    failure.map_or_else(|| Ok(tally.finish(excess)), Err)
}

/// How many resamples of this many cells to draw at once.
fn at_a_time(cells: usize) -> usize {
    /// Tiny tables take more memory than their cells.
    const MOST: usize = 1 << 12;
    (CELLS_PER_DRAW / cells.max(1)).clamp(1, MOST)
}
