//! The count of every solve in a sweep, by the size of its table.

use std::collections::BTreeMap;

use invot::{Regularizer, Status};

use super::optimality::Verdict;
use super::tables::Sample;

const SIZES: [(usize, usize); 4] = [(2, 8), (18, 40), (41, 120), (121, 300)];

/// The solves, and those of them that did not converge.
#[derive(Clone, Copy, Default)]
struct Count {
    all: usize,
    unconverged: usize,
}

#[derive(Default)]
pub struct Tally {
    /// Of the table in hand.
    name: String,
    key: (usize, bool),
    /// By size, and by whether the regularizer is entropy.
    counts: BTreeMap<(usize, bool), Count>,
    wrong: Vec<String>,
}

impl Tally {
    pub fn begin(&mut self, model: &str, seed: u64, sample: &Sample) {
        let (n, years) = (sample.types(), sample.tables.len());
        self.name =
            format!("{model}, seed {seed}, {years}×{n}×{n}, {:?}, {:?}", sample.kind, sample.reg);
        self.key = (
            SIZES.iter().position(|size| n <= size.1).unwrap(),
            sample.reg == Regularizer::Entropy,
        );
    }

    /// Counts a solve, and returns whether it converged.
    pub fn count(&mut self, what: &str, status: Status) -> bool {
        let count = self.counts.entry(self.key).or_default();
        count.all += 1;
        if status != Status::Converged {
            count.unconverged += 1;
            println!("{}: {what} ends at {status}", self.name);
        }
        status == Status::Converged
    }

    pub fn judge(&mut self, verdict: Verdict) {
        self.wrong.extend(verdict.err().map(|fault| format!("{}: {fault}", self.name)));
    }

    /// Prints the counts. No answer may be wrong, and only the given shares of the solves may end
    /// unconverged, under entropy and under the other regularizers.
    pub fn conclude(&self, model: &str, [under_entropy, under_others]: [f64; 2]) {
        let mut totals = [Count::default(); 2];
        for (&(size, is_entropy), count) in &self.counts {
            let ((least, most), reg) = (SIZES[size], if is_entropy { "entropy" } else { "others" });
            println!(
                "{model}, {least} to {most} types, {reg}: {} unconverged of {}",
                count.unconverged, count.all
            );
            let total = &mut totals[usize::from(!is_entropy)];
            total.all += count.all;
            total.unconverged += count.unconverged;
        }
        assert!(!self.counts.is_empty(), "there were no tables");
        assert!(self.wrong.is_empty(), "{}", self.wrong.join("\n"));
        for (Count { all, unconverged }, share) in
            totals.into_iter().zip([under_entropy, under_others])
        {
            assert!(
                unconverged as f64 <= share * all as f64,
                "{unconverged} of {all} did not converge"
            );
        }
    }
}
