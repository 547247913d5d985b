//! Where the features of a cell come from.

use std::borrow::Cow;

use crate::numeric::vector::dot;

/// The features Dₖ of every cell, scaled to about unit size.
#[derive(Clone, Debug)]
pub(crate) enum Geometry<'a> {
    Pairs(Vec<PairFeature<'a>>),
    /// Feature a·L + b is −Uᵢₐ·Vⱼᵦ, for L column traits.
    Traits {
        row: Traits,
        col: Traits,
    },
}

impl Geometry<'_> {
    pub(crate) fn count(&self) -> usize {
        match self {
            Self::Pairs(features) => features.len(),
            Self::Traits { row, col } => row.count * col.count,
        }
    }

    /// Whether any feature differs between tables.
    pub(crate) fn varies(&self) -> bool {
        let varies = |feature: &PairFeature| matches!(&feature.source, Source::Planes(planes) if planes.len() > 1);
        matches!(self, Self::Pairs(features) if features.iter().any(varies))
    }

    /// A copy, if the features take no more memory than the types do.
    pub(crate) fn computed(&self) -> Option<Geometry<'static>> {
        let copy = |&PairFeature { ref source, factor }: &PairFeature| match source {
            Source::Planes(_) => None,
            Source::Distance(distance) => {
                Some(PairFeature { source: Source::Distance(distance.clone()), factor })
            }
        };
        match self {
            Self::Pairs(features) => {
                features.iter().map(copy).collect::<Option<_>>().map(Geometry::Pairs)
            }
            Self::Traits { row, col } => {
                Some(Geometry::Traits { row: row.clone(), col: col.clone() })
            }
        }
    }

    /// K×K: Σ DₖDₗ over every cell of a table, if the features are products, whose sums factor.
    pub(crate) fn gram_of_traits(&self) -> Option<Vec<f64>> {
        let Self::Traits { row, col } = self else { return None };
        let [own, other] = [row, col].map(|side| {
            let square = |k: usize| dot(side.of_all(k / side.count), side.of_all(k % side.count));
            (0..side.count.pow(2)).map(square).collect::<Vec<_>>()
        });
        let entry = |k: usize, l: usize| {
            own[k / col.count * row.count + l / col.count]
                * other[k % col.count * col.count + l % col.count]
        };
        let count = self.count();
        Some((0..count * count).map(|at| entry(at / count, at % count)).collect())
    }

    /// Whether [`Point::centres`](super::Point::centres) may be set.
    pub(crate) fn takes_centres(&self) -> bool {
        matches!(self, Self::Pairs(_))
    }
}

/// The source's value times `factor`, or 0 where that is not finite.
#[derive(Clone, Debug)]
pub(crate) struct PairFeature<'a> {
    pub(crate) source: Source<'a>,
    pub(crate) factor: f64,
}

#[derive(Clone, Debug)]
pub(crate) enum Source<'a> {
    /// Row-major: one that all the tables share, or one for each.
    Planes(Vec<Cow<'a, [f64]>>),
    Distance(Distance),
}

/// The distance from each row's point to each column's.
#[derive(Clone, Debug)]
pub(crate) struct Distance {
    pub(crate) row: Traits,
    pub(crate) col: Traits,
    /// If given, the points are unit vectors, and a chord d stands for the arc 2·radius·asin(d/2).
    pub(crate) radius: Option<f64>,
    /// Whether the feature is the logarithm of the distance.
    pub(crate) is_logged: bool,
}

/// A few numbers for each type.
#[derive(Clone, Debug)]
pub(crate) struct Traits {
    pub(crate) types: usize,
    pub(crate) count: usize,
    /// Trait by trait.
    pub(crate) values: Vec<f64>,
}

impl Traits {
    pub(crate) fn from_fn(types: usize, count: usize, value: impl Fn(usize, usize) -> f64) -> Self {
        let values = (0..types * count).map(|at| value(at % types, at / types)).collect();
        Self { types, count, values }
    }

    /// Trait `a` of every type.
    #[inline(always)]
    pub(crate) fn of_all(&self, a: usize) -> &[f64] {
        &self.values[a * self.types..][..self.types]
    }

    #[inline(always)]
    pub(crate) fn at(&self, i: usize, a: usize) -> f64 {
        self.values[a * self.types + i]
    }
}
