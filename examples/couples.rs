//! The affinity of 20,000 made-up couples, whose table of all pairings would take 3.2 GB.

use std::ops::ControlFlow;

use invot::{Matrix, Problem, Settings};

const COUPLES: usize = 20_000;
const TRAITS: [&str; 3] = ["education", "height", "patience"];
/// The correlation of each trait between partners.
const CORRELATIONS: [f64; 3] = [0.5, 0.25, 0.0];

fn main() -> invot::Result<()> {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut normal =
        || (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos();
    let first = Matrix::from_fn(COUPLES, TRAITS.len(), |_, _| normal());
    let second = Matrix::from_fn(COUPLES, TRAITS.len(), |i, a| {
        CORRELATIONS[a] * first[(i, a)] + (1.0 - CORRELATIONS[a].powi(2)).sqrt() * normal()
    });

    let settings = Settings::new().progress(|progress| {
        // The residual is infinite until the first step has been found.
        if progress.residual().is_finite() {
            eprint!("\riteration {}, residual {:.1e} ", progress.iteration(), progress.residual());
        }
        ControlFlow::Continue(())
    });
    let solution = invot::recover(&Problem::matched(&first, &second)?, &settings)?;
    eprintln!();
    println!(
        "{} in {:.1?}, matrix-free: {}",
        solution.status(),
        solution.elapsed(),
        solution.is_matrix_free()
    );
    let diagonal = solution.coefficients().iter().step_by(TRAITS.len() + 1);
    for ((name, correlation), own) in TRAITS.iter().zip(CORRELATIONS).zip(diagonal) {
        // For normal traits with correlation ρ, the affinity is ρ/(1 − ρ²).
        let (truth, error) =
            (correlation / (1.0 - correlation * correlation), own.std_error().unwrap_or(f64::NAN));
        println!("{name:>10}: {:.3} ± {error:.3}, truly {truth:.3}", own.estimate());
    }
    println!("saliency, in percent: {:.1?}", solution.saliency().unwrap_or_default());
    Ok(())
}
