//! Tables as read, and matching their labels by name.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use invot::MatrixInput;

use crate::failure::{Failure, Result};

pub type Labels = Option<Vec<String>>;

/// One or more row-major matrices of one shape.
#[derive(Clone, Debug, Default)]
pub struct Tables {
    pub path: PathBuf,
    pub rows: usize,
    pub cols: usize,
    pub values: Vec<f64>,
    pub row_labels: Labels,
    pub col_labels: Labels,
    /// A name for each matrix, if the file held a stack of them.
    pub groups: Labels,
}

impl Tables {
    pub fn count(&self) -> usize {
        self.groups.as_ref().map_or(1, Vec::len)
    }

    pub fn slice(&self, index: usize) -> &[f64] {
        &self.values[index * self.rows * self.cols..][..self.rows * self.cols]
    }

    pub fn matrix(&self, index: usize) -> MatrixInput<'_> {
        MatrixInput::row_major(self.rows, self.cols, self.slice(index))
            .expect("a slice has the shape of a table")
    }

    /// The labels of both axes if either has any, with the other counted from 1.
    pub fn names(&self) -> Option<(Vec<String>, Vec<String>)> {
        self.row_labels.as_ref().or(self.col_labels.as_ref())?;
        Some(self.names_or_numbers())
    }

    pub fn names_or_numbers(&self) -> (Vec<String>, Vec<String>) {
        let names = |labels: &Labels, count| labels.clone().unwrap_or_else(|| numbered(count));
        (names(&self.row_labels, self.rows), names(&self.col_labels, self.cols))
    }

    pub fn single(self) -> Result<Self> {
        match self.count() {
            1 => Ok(self),
            count => Err(Failure::in_file(
                &self.path,
                format!("there are {count} matrices here; give one"),
            )),
        }
    }

    /// Keeps these rows and columns of a single matrix, in this order.
    pub fn select(&mut self, rows: &[usize], cols: &[usize]) {
        if rows.iter().copied().eq(0..self.rows) && cols.iter().copied().eq(0..self.cols) {
            return;
        }
        let (values, width) = (&self.values, self.cols);
        self.values =
            rows.iter().flat_map(|i| cols.iter().map(move |j| values[i * width + j])).collect();
        (self.rows, self.cols) = (rows.len(), cols.len());
        for (labels, kept) in [(&mut self.row_labels, rows), (&mut self.col_labels, cols)] {
            *labels =
                labels.as_ref().map(|labels| kept.iter().map(|&k| labels[k].clone()).collect());
        }
    }

    /// Puts the rows and columns in the order of another file's, wherever both have labels.
    pub fn align(&mut self, rows: &Labels, cols: &Labels) -> Result<()> {
        let rows = positions(&self.path, "row", &self.row_labels, self.rows, rows)?;
        let cols = positions(&self.path, "column", &self.col_labels, self.cols, cols)?;
        self.select(&rows, &cols);
        Ok(())
    }

    /// Gives rows and columns the same types in the same order. The library refuses other shapes.
    pub fn share_types(&mut self) -> Result<()> {
        if self.rows == self.cols {
            self.align(&None, &self.row_labels.clone())?;
            self.row_labels = self.row_labels.take().or(self.col_labels.take());
            self.col_labels.clone_from(&self.row_labels);
        }
        Ok(())
    }
}

pub fn numbered(count: usize) -> Vec<String> {
    (1..=count).map(|k| k.to_string()).collect()
}

fn positions(
    path: &Path,
    axis: &str,
    own: &Labels,
    count: usize,
    wanted: &Labels,
) -> Result<Vec<usize>> {
    let (Some(own), Some(wanted)) = (own, wanted) else { return Ok((0..count).collect()) };
    let index: HashMap<&String, usize> = own.iter().zip(0..).collect();
    // Case alone is no difference, where that leaves no doubt.
    let folded: HashMap<String, usize> =
        own.iter().map(|label| label.to_lowercase()).zip(0..).collect();
    let is_clear = folded.len() == own.len()
        && wanted.iter().map(|label| label.to_lowercase()).collect::<HashSet<_>>().len()
            == wanted.len();
    let find = |label: &String| {
        let message = || {
            format!(
                "no {axis} is labelled '{label}' (the first is '{}'); types are matched by name, so spell them alike",
                own[0]
            )
        };
        index
            .get(label)
            .or_else(|| folded.get(&label.to_lowercase()).filter(|_| is_clear))
            .copied()
            .ok_or_else(|| Failure::in_file(path, message()))
    };
    wanted.iter().map(find).collect()
}
