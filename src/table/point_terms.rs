//! Which terms of a linear cost are distances between points, and their places among the rest.

use super::formula;
use super::labelled::Table;
use super::notes::{Intake, quoted};
use super::points::Distances;
use super::stack::Stack;
use crate::model::error::{Error, Result};

/// The terms of a linear cost, where some are distances.
pub(crate) struct Terms(Vec<String>);

/// Whether a term is the logarithm of the distance, if it is a distance at all.
fn is_logged(term: &str) -> Option<bool> {
    match &*term.replace(' ', "") {
        "dist" => Some(false),
        "log(dist)" | "ln(dist)" | "np.log(dist)" => Some(true),
        _ => None,
    }
}

impl Terms {
    pub(crate) fn new(lists: &[String]) -> Result<Self> {
        let terms: Vec<String> =
            lists.iter().flat_map(|list| formula::split(list, ',')).map(String::from).collect();
        let is_product = |term: &&String| {
            is_logged(term).is_none()
                && formula::split(term, ':').any(|factor| is_logged(factor).is_some())
        };
        if let Some(term) = terms.iter().find(is_product) {
            return Err(Error::setting(format!(
                "{} multiplies a distance from --points, which is never stored; give the distances as a column instead",
                quoted(term)
            )));
        }
        match terms.iter().any(|term| is_logged(term).is_some()) {
            true => Ok(Self(terms)),
            false => Err(Error::setting(
                "--points makes the features dist and log(dist); give --cost linear, and one of them in --features",
            )),
        }
    }

    /// Those that are read from the table's own columns.
    pub(crate) fn of_columns(&self) -> Vec<String> {
        self.0.iter().filter(|term| is_logged(term).is_none()).cloned().collect()
    }

    /// Puts the distances among the features that the other terms gave, in the order of the terms.
    pub(crate) fn add_to(&self, table: &mut Table, points: Stack, intake: &Intake) -> Result<()> {
        let (mut features, mut position) = (Vec::new(), 0);
        let mut widths = table.term_widths.iter();
        for term in &self.0 {
            let Some(is_logged) = is_logged(term) else {
                position += widths.next().unwrap_or(&0);
                continue;
            };
            features.push((position, is_logged));
            table.feature_names.insert(position, term.clone());
            table.features.insert(position, Stack { name: term.clone(), ..Stack::default() });
            position += 1;
        }
        table.distances = Some(Distances::new(points, &table.stack, features, intake)?);
        Ok(())
    }
}
