//! The outputs that `recover` and `forward` both have, and the summary that stands in for them.

use std::path::Path;

use invot::Result;
use invot::front::fields::Report;
use invot::front::output::{self, Staged, Target};
use invot::front::plot::{self, Drawn};
use invot::front::{Plans, report};

use crate::console;

pub struct Outputs<'a> {
    /// The cost or the plan.
    pub main: Option<&'a Path>,
    pub plot: Option<&'a Path>,
    pub report: Option<&'a Path>,
}

impl Outputs<'_> {
    /// Refuses, before any work, any of these or of `further` that cannot be written.
    pub fn check(&self, further: &[Target], inputs: &[&Path]) -> Result<()> {
        let own = [
            ("-o", self.main, output::MATRIX),
            ("--plot", self.plot, output::PICTURE),
            ("--report", self.report, output::ANY),
        ];
        output::check(&[&own[..], further].concat(), inputs)
    }

    /// Adds the plot and the report to the files that are `staged`, and gives them all their names.
    pub fn deliver(
        &self,
        mut staged: Staged,
        call: &(impl Drawn + Report),
        prediction: Option<&Plans>,
        summary: impl FnOnce() -> Vec<String>,
    ) -> Result<()> {
        if let Some(path) = self.plot {
            let results = call.results();
            let first_valid = results.valid().next().map_or(0, |first| first.0);
            if let Some(groups) = &results.groups {
                console::say("note", &format!("the plot shows table {}", groups[first_valid]));
            }
            plot::write(&mut staged, path, call, first_valid)?;
        }
        if let Some(path) = self.report {
            report::write(&mut staged, path, call, prediction)?;
        }
        // The summary comes first, so that no file is touched if memory runs out in it.
        let is_wanted = self.main.is_none() && !self.report.is_some_and(output::is_stdout);
        let lines = if is_wanted { summary() } else { Vec::new() };
        staged.commit()?;
        console::print(&lines)
    }
}
