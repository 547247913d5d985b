//! What a reader of a result should know, for people and for programs.

use std::fmt;

/// A remark on a result, with a kind to match on and a text to print.
///
/// ```
/// use invot::{Matrix, Problem, Settings, WarningKind};
///
/// let table = Matrix::from_rows(&[[9.0, 2.0, 0.0], [3.0, 8.0, 1.0], [0.0, 2.0, 7.0]])?;
/// let warnings = invot::recover(&Problem::new(&table), &Settings::new())?.typed_warnings();
/// assert_eq!(warnings[0].kind(), WarningKind::InfiniteCost);
/// assert!(warnings[0].to_string().contains("(1, 3)"));
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    kind: WarningKind,
    text: String,
}

/// The class of a [`Warning`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WarningKind {
    /// A type, row or column has no flow.
    EmptyType,
    /// Some costs or pair effects are +∞, since their cells have no flow.
    InfiniteCost,
    /// The table leaves some costs open. They are NaN, or one choice among several.
    UnknownCost,
    /// With no diagonal, the cost is known only up to a term for each type.
    NoDiagonal,
    /// No finite cost or potentials are best, so the fit is a limit.
    Limit,
    /// The marginals leave no flow for some cells, whatever they cost.
    ForcedZero,
    /// The model does not fit where some costs are held at 0, as that of the diagonal is.
    AtBound,
    /// Some costs are only lower bounds.
    LowerBound,
    /// A feature has no estimate.
    UnidentifiedFeature,
    /// Features separate the cells with no flow from the rest, or may do so.
    Separation,
    /// The problem is not convex, and another start may do better.
    LocalOptimum,
    /// The result is not confirmed as the optimum.
    NotOptimal,
    /// Counts too small for f64 arithmetic were taken as 0.
    Underflow,
    /// The CPU solved a problem that was meant for the GPU.
    CpuFallback,
    /// Resamples of a bootstrap failed, were cut short, or were too few.
    Resamples,
    /// Some errors or intervals are missing, or say less than they seem to.
    DoubtfulInterval,
}

impl WarningKind {
    pub(crate) fn warning(self, text: impl Into<String>) -> Warning {
        Warning { kind: self, text: text.into() }
    }
}

impl Warning {
    /// The class of this warning.
    pub fn kind(&self) -> WarningKind {
        self.kind
    }

    /// The message, with the types or features concerned. Its wording may change.
    pub fn text(&self) -> &str {
        &self.text
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// The warnings of a result, with their texts side by side so that they can be lent as a slice.
#[derive(Clone, Debug, Default)]
pub(crate) struct Warnings {
    kinds: Vec<WarningKind>,
    texts: Vec<String>,
    /// What to do about a solve that did not converge. The front ends print it beside the status.
    pub(crate) remedy: Option<String>,
}

impl Warnings {
    pub(crate) fn texts(&self) -> &[String] {
        &self.texts
    }

    pub(crate) fn to_vec(&self) -> Vec<Warning> {
        self.kinds.iter().zip(&self.texts).map(|(kind, text)| kind.warning(text)).collect()
    }

    pub(crate) fn push(&mut self, Warning { kind, text }: Warning) {
        self.kinds.push(kind);
        self.texts.push(text);
    }
}

impl FromIterator<Warning> for Warnings {
    fn from_iter<I: IntoIterator<Item = Warning>>(warnings: I) -> Self {
        let (kinds, texts) = warnings.into_iter().map(|own| (own.kind, own.text)).unzip();
        Self { kinds, texts, remedy: None }
    }
}
