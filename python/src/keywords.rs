//! Python's keyword arguments as the library's options.

use std::str::FromStr;

use invot::Settings;
use invot::front::{Beginning, Input, Notes, Request, regularizer};
use invot::table::Reading;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList};

use crate::errors::{for_python, to_python_error};
use crate::running::{Caller, Errands, Threads, ensure_headroom, stoppable};
use crate::sources;

/// The arguments of a call. One that is absent or `None` takes the library's default.
pub struct Keywords<'py> {
    given: Bound<'py, PyDict>,
    pub threads: Threads,
    notes: Notes,
    /// How the sources among the arguments reach this thread while the call runs.
    caller: Caller,
    errands: Errands,
}

impl<'py> Keywords<'py> {
    pub fn new(given: Bound<'py, PyDict>) -> PyResult<Self> {
        ensure_headroom(0)?;
        let (caller, errands) = Caller::current();
        let keywords =
            Self { given, threads: Threads(None), notes: Notes::default(), caller, errands };
        Ok(Self { threads: Threads(keywords.get("threads")?), ..keywords })
    }

    /// Runs the call's job, and adds what there is to tell to `told` even if that fails.
    pub fn run<T: Send + 'static>(
        self,
        told: &Bound<PyList>,
        job: impl FnOnce(&Notes) -> invot::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let notes = self.notes;
        let noted = move || Ok((job(&notes), notes.to_vec()));
        let (result, notes) = self.threads.serve(told.py(), Some(self.errands), noted)?;
        notes.iter().try_for_each(|note| told.append(for_python(&note.to_string())))?;
        result.map_err(to_python_error)
    }

    fn item(&self, name: &str) -> PyResult<Option<Bound<'py, PyAny>>> {
        Ok(self.given.get_item(name)?.filter(|value| !value.is_none()))
    }

    pub fn get<T: FromPyObjectOwned<'py>>(&self, name: &str) -> PyResult<Option<T>> {
        let extract = |value: Bound<'py, PyAny>| {
            let refuse =
                |error: PyErr| PyTypeError::new_err(format!("{name}: {}", error.value(value.py())));
            value.extract::<T>().map_err(|error| refuse(error.into()))
        };
        self.item(name)?.map(extract).transpose()
    }

    pub fn flag(&self, name: &str) -> PyResult<bool> {
        self.item(name)?.map_or(Ok(false), |value| value.is_truthy())
    }

    pub fn texts(&self, name: &str) -> PyResult<Vec<String>> {
        Ok(self.get(name)?.unwrap_or_default())
    }

    pub fn choice<T: FromStr<Err = invot::Error>>(&self, name: &str) -> PyResult<Option<T>> {
        self.get::<String>(name)?.map(|text| text.parse().map_err(to_python_error)).transpose()
    }

    pub fn input(&self, name: &str) -> PyResult<Option<Input>> {
        self.item(name)?
            .map(|source| sources::input(&source, self.threads, &self.caller))
            .transpose()
    }

    pub fn required(&self, name: &str) -> PyResult<Input> {
        self.input(name)?.ok_or_else(|| PyValueError::new_err(format!("{name} is None; give it")))
    }

    pub fn settings(&self) -> PyResult<Settings> {
        let name = self.get::<String>("reg")?.unwrap_or_default();
        let reg = regularizer(&name, self.get("beta")?, &self.notes).map_err(to_python_error)?;
        let mut settings = Settings::new().reg(reg);
        macro_rules! set {
            ($($method:ident: $value:expr),+) => {$(
                settings = $value.into_iter().fold(settings, Settings::$method);
            )+};
        }
        set!(
            gamma: self.get("gamma")?,
            lambda: self.get("lam")?,
            l1: self.get("l1")?,
            method: self.choice("method")?,
            backend: self.choice("backend")?,
            precision: self.choice("precision")?,
            tol: self.get("tol")?,
            max_iter: self.get("max_iter")?
        );
        Ok(stoppable(&settings))
    }

    pub fn reading(&self) -> PyResult<Reading> {
        let reading = Reading::new()
            .group(self.texts("group")?)
            .features(self.texts("terms")?)
            .cluster(self.texts("cluster")?)
            .absent(self.choice("absent")?.unwrap_or_default())
            .exclude_diagonal(self.flag("exclude_diagonal")?)
            .sparse(self.flag("sparse")?)
            .missing(self.texts("missing")?)
            .drop(self.texts("drop")?)
            .drop_incomplete(self.flag("drop_incomplete")?)
            .by_position(self.flag("by_position")?)
            .keep_totals(self.flag("keep_totals")?)
            .decimal(self.choice("decimal")?)
            .labels(self.choice("labels")?)
            .encoding(self.get::<String>("encoding")?.as_deref())
            .sheet(self.get::<String>("sheet")?.as_deref());
        match [self.get::<String>("from_")?, self.get("to")?, self.get("value")?] {
            [Some(from), Some(to), Some(value)] => Ok(reading.long(&from, &to, &value)),
            [None, None, None] => Ok(reading),
            _ => Err(PyValueError::new_err("long form needs from_, to and value")),
        }
    }

    pub fn features(&self) -> PyResult<Vec<(Option<String>, Input)>> {
        let features: Vec<(Option<String>, Bound<PyAny>)> =
            self.get("features")?.unwrap_or_default();
        let input = |source| sources::input(&source, self.threads, &self.caller);
        features.into_iter().map(|(name, source)| Ok((name, input(source)?))).collect()
    }

    pub fn request(&self) -> PyResult<Request> {
        Ok(Request {
            table: self.input("table")?,
            reading: self.reading()?,
            cost: self.choice("cost")?,
            start: match self.input("start_cost")? {
                Some(cost) => Beginning::Cost(cost),
                None => self.choice("start")?.unwrap_or_default(),
            },
            diagonal: self.input("diagonal")?,
            pool: self.flag("pool")?,
            features: self.features()?,
            row_features: self.input("row_features")?,
            col_features: self.input("col_features")?,
            standardize: self.flag("standardize")?,
            rank: self.get("rank")?,
            matched: self.flag("matched")?,
            bootstrap: self.get("bootstrap")?,
            seed: self.get("seed")?,
            pair_effects: self.choice("pair_effects")?.unwrap_or_default(),
            points: self.input("points")?,
        })
    }
}
