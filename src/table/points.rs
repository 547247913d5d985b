//! The features `dist` and `log(dist)`, which come from the coordinates of the types.

use super::labels::folded;
use super::notes::Intake;
use super::stack::Stack;
use crate::model::error::Result;
use crate::model::features::{Feature, Points};

const LATITUDE: [&str; 2] = ["lat", "latitude"];
const LONGITUDE: [&str; 4] = ["lon", "longitude", "lng", "long"];

/// The points of a table's rows and columns, and which of its features they make.
#[derive(Clone, Debug)]
pub(crate) struct Distances {
    sides: [Stack; 2],
    is_on_earth: bool,
    /// The position of each among the features, and whether it is a logarithm.
    features: Vec<(usize, bool)>,
}

/// Latitude and longitude, if there are columns of those names, and otherwise every column.
fn coordinates(mut points: Stack) -> Result<(Stack, bool)> {
    let names = points.col_labels.clone().unwrap_or_default();
    let [latitude, longitude] = [&LATITUDE[..], &LONGITUDE]
        .map(|known| names.iter().position(|name| known.contains(&&*folded(name))));
    if latitude.is_some() != longitude.is_some() {
        return Err(points.error("there is only one of the columns lat and lon; give both, or plain coordinates such as x and y"));
    }
    if latitude.is_some() {
        points.select(&(0..points.rows).map(Some).collect::<Vec<_>>(), &[latitude, longitude]);
    }
    Ok((points, latitude.is_some()))
}

impl Distances {
    /// Matches the points to the rows and columns of `table` by their labels.
    pub(super) fn new(
        points: Stack,
        table: &Stack,
        features: Vec<(usize, bool)>,
        intake: &Intake,
    ) -> Result<Self> {
        let (points, is_on_earth) = coordinates(points)?;
        let Stack { row_labels, col_labels, .. } = table;
        let mut sides = [points.clone(), points];
        sides
            .iter_mut()
            .zip([row_labels, col_labels])
            .try_for_each(|(side, labels)| side.align(labels, &None, intake))?;
        Ok(Self { sides, is_on_earth, features })
    }

    /// The feature at this position, if it is a distance.
    pub(crate) fn feature(&self, position: usize) -> Option<Feature<'_>> {
        let &(_, is_logged) = self.features.iter().find(|own| own.0 == position)?;
        let points = if self.is_on_earth { Points::on_earth } else { Points::new };
        let points = points(self.sides[0].matrix(0), self.sides[1].matrix(0));
        Some(if is_logged { Feature::log_distance(points) } else { Feature::distance(points) })
    }
}
