//! The points that the search for a map begins with: by classical scaling, or at random.

use super::presentation::among;
use crate::cost::euclidean::Embedding;
use crate::driver::recover::recovery::Recovery;
use crate::model::matrix::Matrix;
use crate::model::problem::Start;
use crate::numeric::paths::Paths;
use crate::numeric::random::Random;

/// How many more dimensions the symmetric fit is scaled in.
const EXTRA_AXES: usize = 2;
/// In standard deviations of a typical coordinate: how far a huddle spreads, how far a shake moves
/// each point, and how far a scattered point lands from the middle.
const HUDDLE: f64 = 0.2;
const SHAKE: f64 = 0.7;
const SCATTER: f64 = 1.5;
const SCATTERED_SHARE: f64 = 0.25;
/// The standard deviation of a normal variable, over the median of its absolute value.
const DEVIATION_PER_MEDIAN: f64 = 1.48;

pub(super) struct Starts {
    pub(super) rank: usize,
    /// The leading axes of the caller's guess.
    pub(super) given: Option<Matrix>,
    /// Those of the symmetric fit, with some to spare. None if the caller resumes an earlier map.
    pub(super) wide: Option<Matrix>,
}

impl Starts {
    pub(super) fn new(symmetric: &Recovery, parts: &[Vec<usize>], rank: usize) -> Self {
        let (is_guessed, is_resumed) = match symmetric.input.problem.start {
            Start::ClosedForm | Start::Zero => (false, false),
            Start::Cost(_) => (true, false),
            Start::Solution(earlier) => {
                (true, earlier.coordinates().is_some_and(|points| points.cols() == rank))
            }
        };
        let roomier = (rank + EXTRA_AXES).min(symmetric.input.rows - 1);
        Self {
            rank,
            given: is_guessed.then(|| starting_points(symmetric, parts, rank, true)),
            wide: (!is_resumed).then(|| starting_points(symmetric, parts, roomier, false)),
        }
    }
}

/// A kind of random start.
#[derive(Clone, Copy)]
pub(super) enum Seed {
    /// Anywhere, in one more dimension.
    Roomy,
    /// Close to the middle, from where the strongest contrasts unfold first.
    Huddled,
    /// The best map so far, with every point moved.
    Shaken,
    /// The best map so far, with some points put anywhere.
    PartlyScattered,
}

impl Seed {
    /// The points for a `number`, on the scale of the `classical` start.
    pub(super) fn points(self, number: u64, classical: &Matrix, best: &Matrix) -> Matrix {
        let (n, rank, mut random) = (best.rows(), best.cols(), Random::new(number));
        let mut sizes: Vec<f64> = classical.as_slice().iter().map(|value| value.abs()).collect();
        let median = *sizes.select_nth_unstable_by(n * rank / 2, f64::total_cmp).1;
        let is_scattered: Vec<bool> = (0..n).map(|_| random.uniform() < SCATTERED_SHARE).collect();
        let mut draw = || DEVIATION_PER_MEDIAN * median * random.normal();
        match self {
            Self::Roomy => Matrix::from_fn(n, rank + 1, |_, _| draw()),
            Self::Huddled => Matrix::from_fn(n, rank, |_, _| HUDDLE * draw()),
            Self::Shaken => Matrix::from_fn(n, rank, |i, k| best[(i, k)] + SHAKE * draw()),
            Self::PartlyScattered => Matrix::from_fn(n, rank, |i, k| {
                if is_scattered[i] { SCATTER * draw() } else { best[(i, k)] }
            }),
        }
    }
}

/// The first `rank` coordinates of each point.
pub(super) fn leading(points: &Matrix, rank: usize) -> Matrix {
    Matrix::from_fn(points.rows(), rank, |i, k| points[(i, k)])
}

/// The leading axes of the caller's guess or the symmetric fit, for each part on its own. A pair
/// with no finite cost takes its shortest way round.
fn starting_points(
    symmetric: &Recovery,
    parts: &[Vec<usize>],
    rank: usize,
    is_guessed: bool,
) -> Matrix {
    let (input, n, loose) = (symmetric.input, symmetric.input.rows, &symmetric.degeneracy.loose);
    let mut cost = symmetric.job.cost.to_vec();
    symmetric.degeneracy.apply_marks(&mut cost);
    if !loose.is_empty() {
        crate::cost::symmetric::normalise(&mut cost, n, loose);
    }
    if is_guessed {
        input.overlay_guess(&mut cost, true);
    }
    let highest = cost.iter().copied().filter(|cost| cost.is_finite()).fold(0.0, f64::max);
    let mut points = vec![0.0; n * rank];
    for types in parts {
        let (count, mut cost) = (types.len(), among(&cost, n, types));
        if cost.iter().any(|cost| !cost.is_finite()) {
            let arc = |a: usize, b: usize| Some(cost[a * count + b]).filter(|c| c.is_finite());
            let paths =
                Paths::new(count, |a, b| arc(a, b).map_or(f64::INFINITY, |c| c.max(0.0)), |_| true);
            for (cell, entry) in cost.iter_mut().enumerate().filter(|(_, entry)| !entry.is_finite())
            {
                let (a, b) = (cell / count, cell % count);
                *entry = if paths.joins(a, b) { paths.length(a, b) } else { highest };
            }
        }
        let Some(embedding) = Embedding::new(&cost, count) else { continue };
        let leading = embedding.leading(rank, !loose.is_empty() && !is_guessed);
        for (a, k) in (0..count).flat_map(|a| (0..leading.cols()).map(move |k| (a, k))) {
            points[types[a] * rank + k] = leading[(a, k)];
        }
    }
    Matrix::new(n, rank, points)
}
