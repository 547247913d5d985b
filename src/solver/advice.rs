//! What to do about a solve that did not converge. No remedy is one that is already in use.

use crate::model::features::PairEffects;
use crate::model::problem::{CostSet, Problem};
use crate::model::regularizer::Curve;
use crate::model::settings::{Method, Precision, Settings};
use crate::model::solution::Status;

/// A damped method can keep one residual for tens of steps and then converge, so a shorter history
/// shows no stall. Nor does one that the caller has cut short of Newton's default limit.
const SHORTEST_STALL: usize = 50;
const SHORTEST_CHOSEN_LIMIT: usize = 300;
/// A residual is still falling if the second half of a solve took it below this share of the first's.
const FALLING: f64 = 0.8;
/// An answer with a larger residual than this is not one that a looser tolerance should accept.
const LOOSEST_TOLERANCE: f64 = 1e-3;

/// Which changes leave the caller's question the same, or nearly so.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Leeway {
    /// Only those of the solver, as in a forward problem.
    Solver,
    /// The regularizer too.
    Regularizer,
    /// A ridge as well.
    Ridge,
}

impl Leeway {
    /// A Euclidean cost with no rank is spared a ridge, under which sparse tables often fail. Pair
    /// effects take none.
    pub(crate) fn of(problem: &Problem) -> Self {
        match (&problem.cost, problem.rank) {
            (CostSet::Euclidean, None) => Self::Regularizer,
            _ if problem.pair_effects != PairEffects::None => Self::Regularizer,
            _ => Self::Ridge,
        }
    }
}

/// The remedy for a solve that ended with this status and history of residuals.
pub(crate) fn remedy(
    status: Status,
    history: &[f64],
    settings: &Settings,
    leeway: Leeway,
) -> String {
    let is_newton = matches!(settings.method, Method::Auto | Method::Newton);
    let is_close = history.last().is_some_and(|&residual| residual < LOOSEST_TOLERANCE);
    let cause = match status {
        Status::Converged | Status::Interrupted => return "this is the best iterate so far".into(),
        _ if settings.method == Method::ClosedForm => {
            return "the closed form takes no steps; use --method auto".into();
        }
        Status::MaxIterations if !has_stalled(history, settings) => {
            return format!(
                "raise --max-iter{}",
                if is_newton { "" } else { ", or use --method auto" }
            );
        }
        Status::PrecisionLimit if is_close => "rounding allows no better",
        Status::MaxIterations | Status::PrecisionLimit => "the residual has stopped falling",
    };
    let remedies = [
        (!is_newton, "--method auto"),
        (settings.precision == Precision::Single, "--precision double"),
        (is_close, "a --tol above this residual"),
        (leeway != Leeway::Solver && settings.reg.family().facts().has_pole, "--reg entropy"),
        (leeway == Leeway::Ridge && !is_close && settings.lambda == 0.0, "a small --lambda"),
    ];
    let open: Vec<&str> =
        remedies.iter().filter(|remedy| remedy.0).map(|remedy| remedy.1).collect();
    match open.is_empty() {
        true => format!("{cause}, and more iterations will not help"),
        false => format!("{cause}; use {}", open.join(", or ")),
    }
}

fn has_stalled(history: &[f64], settings: &Settings) -> bool {
    let shortest = if settings.max_iter.is_some() { SHORTEST_CHOSEN_LIMIT } else { SHORTEST_STALL };
    let least = |residuals: &[f64]| residuals.iter().copied().fold(f64::INFINITY, f64::min);
    let (earlier, later) = history.split_at(history.len() / 2);
    history.len() >= shortest && least(later) >= FALLING * least(earlier)
}

#[test]
fn no_remedy_is_in_use_or_in_vain() {
    use crate::Regularizer::Burg;
    use Status::{MaxIterations, PrecisionLimit};
    let falling: Vec<f64> = (0..300).map(|step| 0.99f64.powi(step)).collect();
    let (stuck, rounded, plain) = ([0.7; 301], [1.0, 1e-7], Settings::new);
    let cases: [(Status, &[f64], Settings, &[&str]); 9] = [
        (MaxIterations, &falling, plain(), &["--max-iter"]),
        (MaxIterations, &stuck[..60], plain().max_iter(59), &["--max-iter"]),
        (MaxIterations, &stuck, plain(), &["--lambda"]),
        (MaxIterations, &stuck, plain().lambda(1e-9), &[]),
        (MaxIterations, &stuck, plain().lambda(1e-9).method(Method::Ibcd), &["--method"]),
        (MaxIterations, &stuck[..1], plain().method(Method::ClosedForm), &["--method"]),
        (PrecisionLimit, &rounded, plain(), &["--tol"]),
        (PrecisionLimit, &rounded, plain().precision(Precision::Single), &["--precision", "--tol"]),
        (PrecisionLimit, &stuck, plain().reg(Burg), &["--reg", "--lambda"]),
    ];
    for (status, history, settings, expected) in cases {
        let text = remedy(status, history, &settings, Leeway::Ridge);
        let options: Vec<_> =
            text.split([' ', ',']).filter(|word| word.starts_with("--")).collect();
        assert_eq!(options, expected, "{text}");
    }
    assert!(!remedy(PrecisionLimit, &stuck, &plain().reg(Burg), Leeway::Solver).contains("--"));
}
