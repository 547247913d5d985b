//! Draws thousands of pairs of marginals, makes their plans, and recovers every cost in one call.

mod support;

use std::time::Instant;

use invot::{Problem, Settings, Status};
use support::workload;

const N: usize = 32;
const COUNT: usize = 10_000;

fn main() -> support::Outcome {
    let (settings, cost) = (Settings::new().gamma(0.1), workload::paper_cost(N));
    println!(
        "| {COUNT} plans of n = {N} | converged | median cost error | 90% | 99% | worst | problems/s |"
    );
    println!("|---|---|---|---|---|---|---|");
    for (name, noise) in [("exact", 0.0), ("10% noise", 0.1)] {
        let tables = workload::tables(N, COUNT, noise, &settings)?;
        let problems: Vec<Problem> = tables.iter().map(Problem::new).collect();

        let started = Instant::now();
        let results = invot::recover_batch(&problems, &settings)?;
        let rate = COUNT as f64 / started.elapsed().as_secs_f64();

        let solutions = results.into_iter().collect::<invot::Result<Vec<_>>>()?;
        let converged =
            solutions.iter().filter(|solution| solution.status() == Status::Converged).count();
        let mut errors: Vec<f64> = solutions
            .iter()
            .map(|solution| workload::relative_error(solution.cost(), &cost))
            .collect();
        errors.sort_by(f64::total_cmp);
        let quantiles =
            [50, 90, 99, 100].map(|percent| format!("{:.1e}", errors[(COUNT - 1) * percent / 100]));
        println!("| {name} | {converged} | {} | {rate:.0} |", quantiles.join(" | "));
    }
    Ok(())
}
