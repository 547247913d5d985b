//! The primal simplex method on sparse rows, for questions about a cone Ax ≥ 0.
//!
//! Each row is given a scattered positive slack at the origin. The polyhedron then has the cone as
//! its recession cone, the origin inside it, and no degenerate vertex for the method to cycle at.

use crate::numeric::null_space::{Form, add_scaled};
use crate::numeric::random::scattered;

/// The rows, each as a sum of the nonbasic variables. Those are at first the unknowns, and then
/// also the slacks of rows, which are numbered after them.
pub(super) struct Tableau {
    forms: Vec<Form>,
    slacks: Vec<f64>,
    is_dropped: Vec<bool>,
    /// For each nonbasic variable, the rows whose forms may hold it.
    users: Vec<Vec<u32>>,
    unknowns: usize,
    /// The terms that pivots have written so far.
    pub(super) work: usize,
}

pub(super) enum Move {
    /// To a better vertex.
    Pivot,
    /// Along a ray without end, on which these rows rise and the others stay.
    Ray(Vec<usize>),
    /// There is none that gains.
    None,
}

impl Tableau {
    pub(super) fn new(forms: Vec<Form>, unknowns: usize) -> Self {
        let mut users = vec![Vec::new(); unknowns + forms.len()];
        for (row, form) in forms.iter().enumerate() {
            form.iter().for_each(|term| users[term.0 as usize].push(row as u32));
        }
        let slacks = (0..forms.len()).map(|row| 1.5 + 0.5 * scattered(row)).collect();
        Self { is_dropped: vec![false; forms.len()], forms, slacks, users, unknowns, work: 0 }
    }

    pub(super) fn slack(&self, row: usize) -> f64 {
        self.slacks[row]
    }

    pub(super) fn loosen(&mut self, row: usize, amount: f64) {
        self.slacks[row] += amount;
    }

    /// The row no longer bounds anything.
    pub(super) fn drop_row(&mut self, row: usize) {
        (self.forms[row], self.is_dropped[row]) = (Form::new(), true);
    }

    /// Holds a row that is at its optimum there, by holding the variables that it depends on.
    pub(super) fn hold(&mut self, row: usize) {
        for (variable, _) in self.forms[row].clone() {
            for user in std::mem::take(&mut self.users[variable as usize]) {
                self.forms[user as usize].retain(|term| term.0 != variable);
            }
        }
    }

    /// Makes one move that raises `sign` times the slack of a row.
    pub(super) fn improve(&mut self, row: usize, sign: f64) -> Move {
        let is_free = |variable: u32| {
            (variable as usize).checked_sub(self.unknowns).is_none_or(|own| self.is_dropped[own])
        };
        let gains = self.forms[row].iter().filter(|term| sign * term.1 > 0.0 || is_free(term.0));
        // A short column fills in least.
        let Some(&(entering, rate)) = gains.min_by_key(|term| self.users[term.0 as usize].len())
        else {
            return Move::None;
        };
        let (direction, column) = ((sign * rate).signum(), self.column(entering));
        let falling = column.iter().filter(|entry| direction * entry.1 < 0.0);
        let reaches = falling.map(|&(row, rate)| (self.slacks[row] / rate.abs(), row, rate));
        let Some((length, leaving, pivot)) = reaches.min_by(|a, b| a.0.total_cmp(&b.0)) else {
            return Move::Ray(column.into_iter().map(|entry| entry.0).collect());
        };
        let mut equation = self.forms[leaving].clone();
        add_scaled(&mut equation, -1.0, &[((self.unknowns + leaving) as u32, 1.0)]);
        for &(row, rate) in &column {
            self.slacks[row] = (self.slacks[row] + direction * length * rate).max(0.0);
            let form = &mut self.forms[row];
            for term in equation.iter().filter(|term| coefficient(form, term.0).is_none()) {
                self.users[term.0 as usize].push(row as u32);
            }
            add_scaled(form, -rate / pivot, &equation);
        }
        self.slacks[leaving] = 0.0;
        self.users[entering as usize].clear();
        self.work += column.len() * equation.len();
        Move::Pivot
    }

    /// The rows that hold a variable, with its coefficient in each.
    fn column(&mut self, variable: u32) -> Vec<(usize, f64)> {
        let users = &mut self.users[variable as usize];
        users.sort_unstable();
        users.dedup();
        let mut column = Vec::with_capacity(users.len());
        users.retain(|&row| {
            let rate = coefficient(&self.forms[row as usize], variable);
            column.extend(rate.map(|rate| (row as usize, rate)));
            rate.is_some()
        });
        column
    }
}

fn coefficient(form: &Form, variable: u32) -> Option<f64> {
    form.binary_search_by_key(&variable, |term| term.0).ok().map(|at| form[at].1)
}
