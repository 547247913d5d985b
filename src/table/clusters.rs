//! Clusters by name: columns of a long table, or the cells' own places.

use super::formula::{self, Feature};
use super::long::Pairs;
use super::notes::{Intake, quoted};
use super::number;
use super::stack::Stack;
use crate::model::capacity;
use crate::model::error::{Error, Result};
use crate::model::features::Cluster;

/// One way to cluster the cells of a table.
#[derive(Clone, Debug)]
pub(crate) enum Clustering {
    ByPlace(Cluster<'static>),
    /// A code for each cell of each table, under the name of its column.
    ByCodes(Stack),
}

impl Clustering {
    /// For the tables at these positions.
    pub(crate) fn cluster(&self, tables: std::ops::Range<usize>) -> Cluster<'_> {
        match self {
            Self::ByPlace(cluster) => cluster.clone(),
            Self::ByCodes(codes) => Cluster::by(&codes.name, tables.map(|t| codes.matrix(t))),
        }
    }
}

fn by_place(name: &str) -> Option<Cluster<'static>> {
    [Cluster::pair(), Cluster::directed_pair(), Cluster::row(), Cluster::column(), Cluster::table()]
        .into_iter()
        .find(|cluster| cluster.name == name.replace('_', "-"))
}

pub(crate) fn of_matrices(lists: &[String]) -> Result<Vec<Clustering>> {
    let refusal = |name| {
        Error::setting(format!(
            "cannot cluster by {}, since a matrix has no columns of that kind; give --cluster pair, directed-pair, row, column or table, or use long form",
            quoted(name)
        ))
    };
    lists
        .iter()
        .flat_map(|list| formula::split(list, ','))
        .map(|name| by_place(name).map(Clustering::ByPlace).ok_or_else(|| refusal(name)))
        .collect()
}

/// A column's own name comes before what it would mean as a place.
pub(crate) fn of_pairs(pairs: &Pairs, intake: &Intake) -> Result<Vec<Clustering>> {
    let (reading, header) = (intake.reading, &pairs.records.header);
    let [from, to, _] = reading.long.as_ref().expect("this is long form");
    let groups = formula::items(&reading.group, header);
    // By their place, these also cover the pairs that have no line.
    let mut own_columns = vec![(&**from, Cluster::row()), (to, Cluster::column())];
    own_columns.extend(
        groups.first().filter(|_| groups.len() == 1).map(|&group| (group, Cluster::table())),
    );
    let clustering = |name: &str| {
        if let Some(cluster) = by_place(name) {
            if !header.has(name) {
                return Ok(Clustering::ByPlace(cluster));
            }
            intake.note(format!(
                "clustering by the column {}, as there is one of that name",
                quoted(name)
            ));
        }
        let column = header.column(name, intake)?;
        match own_columns.iter().find(|(own, _)| header.find(own) == [column]) {
            Some((_, cluster)) => {
                Ok(Clustering::ByPlace(Cluster { name: name.into(), ..cluster.clone() }))
            }
            None => codes(pairs, name, intake).map(Clustering::ByCodes),
        }
    };
    formula::items(&reading.cluster, header).into_iter().map(clustering).collect()
}

fn codes(pairs: &Pairs, name: &str, intake: &Intake) -> Result<Stack> {
    let ([count, rows, cols], keys) = (pairs.shape(), pairs.records.keys(name, intake)?);
    capacity::ensure((count * rows * cols) as f64, || format!("the cluster {name}"))?;
    // "NA" is as likely North America, so it counts as missing only among numbers.
    let is_numeric =
        keys.levels.iter().all(|level| number::is_missing(level) || level.parse::<f64>().is_ok());
    let is_blank = |level: &String| {
        level.is_empty()
            || intake.reading.is_marker(level)
            || (is_numeric && number::is_missing(level))
    };
    let code =
        |(code, level): (usize, &String)| if is_blank(level) { f64::NAN } else { code as f64 };
    let codes: Vec<f64> = keys.levels.iter().enumerate().map(code).collect();
    let column = Feature {
        name: name.into(),
        values: keys.codes.iter().map(|&code| codes[code as usize]).collect(),
    };
    let values = pairs.spread(&column, count, intake)?;
    Ok(Stack { groups: pairs.outline(intake).groups, ..Stack::new(name, rows, cols, values) })
}
