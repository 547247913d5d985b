//! The symmetric pattern of a sparse matrix, whose values lie beside it entry by entry.

use std::ops::Range;

use rayon::prelude::*;

/// About how many entries one task of a pass takes: several values for each stay in the cache.
const BAND_ENTRIES: usize = 1 << 11;
/// Up to this many bands, waking another thread costs more than it saves.
const SERIAL_BANDS: usize = 16;

/// Compressed rows, whose columns must rise for [`find`](Self::find). Wherever (i, j) is an entry,
/// so is (j, i), unless the pattern only lists the cells of a table with features.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Adjacency {
    /// The first entry of each row, and then the number of entries.
    pub(crate) starts: Vec<usize>,
    pub(crate) columns: Vec<u32>,
}

impl Adjacency {
    pub(crate) fn nodes(&self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn entries(&self) -> usize {
        self.starts[self.nodes()]
    }

    #[inline(always)]
    pub(crate) fn row(&self, i: usize) -> Range<usize> {
        self.starts[i]..self.starts[i + 1]
    }

    /// The entries of a run of rows.
    pub(crate) fn span(&self, rows: &Range<usize>) -> Range<usize> {
        self.starts[rows.start]..self.starts[rows.end]
    }

    /// Each entry of row i, with its column.
    #[inline(always)]
    pub(crate) fn links(&self, i: usize) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.row(i).zip(self.columns[self.row(i)].iter().map(|&j| j as usize))
    }

    /// Each entry, with its row and column.
    pub(crate) fn cells(&self) -> impl Iterator<Item = (usize, (usize, usize))> + '_ {
        (0..self.nodes()).flat_map(|i| self.links(i).map(move |(entry, j)| (entry, (i, j))))
    }

    /// Each entry above the diagonal whose row and column have different labels.
    pub(crate) fn links_across<'s, 'l>(
        &'s self,
        labels: &'l [usize],
    ) -> impl Iterator<Item = (usize, (usize, usize))> + use<'s, 'l> {
        let is_one = labels.iter().all(|&label| label == labels[0]);
        (0..if is_one { 0 } else { self.nodes() }).flat_map(move |i| {
            let across = self.links(i).filter(move |&(_, j)| labels[i] != labels[j] && i < j);
            across.map(move |(entry, j)| (entry, (i, j)))
        })
    }

    pub(crate) fn find(&self, i: usize, j: usize) -> Option<usize> {
        let place = self.columns[self.row(i)].binary_search(&(j as u32)).ok()?;
        Some(self.starts[i] + place)
    }

    /// The row and column of an entry.
    pub(crate) fn cell(&self, entry: usize) -> (usize, usize) {
        (self.starts.partition_point(|&start| start <= entry) - 1, self.columns[entry] as usize)
    }

    /// The rows in each band but the last. It does not depend on the threads, so nor do results.
    pub(crate) fn band_rows(&self) -> usize {
        (BAND_ENTRIES * self.nodes() / (self.entries() + self.nodes()).max(1)).max(1)
    }

    /// Runs of rows, for threads to share.
    pub(crate) fn bands(&self) -> impl IndexedParallelIterator<Item = Range<usize>> + use<> {
        let (nodes, rows) = (self.nodes(), self.band_rows());
        (0..nodes).into_par_iter().step_by(rows).map(move |first| first..nodes.min(first + rows))
    }

    /// A value for each entry, cut like the [`bands`](Self::bands).
    pub(crate) fn by_band<'v, T>(&self, mut values: &'v mut [T]) -> Vec<&'v mut [T]> {
        let (nodes, rows) = (self.nodes(), self.band_rows());
        let piece = |first: usize| {
            let length = self.span(&(first..nodes.min(first + rows))).len();
            values.split_off_mut(..length).expect("there is a value for each entry")
        };
        (0..nodes).step_by(rows).map(piece).collect()
    }

    /// Calls `work` with each node and its own one of `values`.
    #[inline(always)]
    pub(crate) fn for_each_node<T: Send>(
        &self,
        values: &mut [T],
        work: impl Fn(usize, &mut T) + Sync,
    ) {
        let rows = self.band_rows();
        let band = |(index, values): (usize, &mut [T])| {
            (index * rows..).zip(values).for_each(|(i, value)| work(i, value))
        };
        match values.len() <= SERIAL_BANDS * rows {
            true => band((0, values)),
            false => values.par_chunks_mut(rows).enumerate().for_each(band),
        }
    }

    pub(crate) fn map_nodes<T: Clone + Default + Send>(
        &self,
        value: impl Fn(usize) -> T + Sync,
    ) -> Vec<T> {
        let mut values = vec![T::default(); self.nodes()];
        self.for_each_node(&mut values, |i, own| *own = value(i));
        values
    }

    /// Calls `work` with each entry, its row and column, and its own one of `values`.
    pub(crate) fn for_each_entry<T: Send>(
        &self,
        values: &mut [T],
        work: impl Fn(usize, (usize, usize), &mut T) + Sync,
    ) {
        self.bands().zip(self.by_band(values)).for_each(|(rows, values)| {
            let first = self.starts[rows.start];
            for i in rows {
                self.links(i)
                    .for_each(|(entry, j)| work(entry, (i, j), &mut values[entry - first]));
            }
        });
    }

    /// As [`graph::strong_components`](super::graph::strong_components), in linear time.
    ///
    /// `arcs` tells of an entry and its cell (i, j) whether an arc runs from i to j, and from j to i.
    pub(crate) fn strong_components(
        &self,
        arcs: impl Fn(usize, (usize, usize)) -> [bool; 2],
    ) -> (Vec<usize>, usize) {
        let nodes = self.nodes();
        let (mut order, mut is_seen, mut path) =
            (Vec::with_capacity(nodes), vec![false; nodes], Vec::new());
        for root in 0..nodes {
            if !std::mem::replace(&mut is_seen[root], true) {
                path.push((root, self.starts[root]));
            }
            while let Some((i, cursor)) = path.pop() {
                let end =
                    if order.len() + path.len() + 1 < nodes { self.starts[i + 1] } else { cursor };
                let mut rest = (cursor..).zip(&self.columns[cursor..end]);
                match rest
                    .find(|&(entry, &j)| !is_seen[j as usize] && arcs(entry, (i, j as usize))[0])
                {
                    Some((entry, &j)) => {
                        is_seen[j as usize] = true;
                        path.extend([(i, entry + 1), (j as usize, self.starts[j as usize])]);
                    }
                    None => order.push(i),
                }
            }
        }
        let (mut labels, mut found, mut waiting) = (vec![0; nodes], 0, Vec::new());
        let (mut is_open, mut labelled) = (is_seen, 0);
        for root in order.into_iter().rev() {
            if !std::mem::take(&mut is_open[root]) {
                continue;
            }
            waiting.push(root);
            while let Some(i) = waiting.pop() {
                (labels[i], labelled) = (found, labelled + 1);
                // In a well-linked graph, every node is met long before every row is read.
                if labelled + waiting.len() == nodes {
                    continue;
                }
                for (entry, j) in self.links(i) {
                    if is_open[j] && arcs(entry, (i, j))[1] {
                        is_open[j] = false;
                        waiting.push(j);
                    }
                }
            }
            found += 1;
        }
        (labels, found)
    }

    /// The pattern of a list of links, each given in one direction or both.
    #[cfg(test)]
    pub(crate) fn of_links(nodes: usize, links: impl Iterator<Item = (usize, usize)>) -> Self {
        let mut cells: Vec<_> = links.flat_map(|(i, j)| [(i, j), (j, i)]).collect();
        cells.sort_unstable();
        cells.dedup();
        Self {
            starts: (0..=nodes).map(|i| cells.partition_point(|cell| cell.0 < i)).collect(),
            columns: cells.iter().map(|cell| cell.1 as u32).collect(),
        }
    }
}

#[test]
fn components_are_those_of_the_dense_search() {
    let mut rng = fastrand::Rng::with_seed(1);
    for n in (1..14).cycle().take(300) {
        let arcs: Vec<bool> = (0..n * n).map(|_| rng.usize(..2 * n) < 3).collect();
        let links = (0..n * n).filter(|&cell| arcs[cell]).map(|cell| (cell / n, cell % n));
        let (sparse, count) = Adjacency::of_links(n, links)
            .strong_components(|_, (i, j)| [arcs[i * n + j], arcs[j * n + i]]);
        let (dense, dense_count) = super::graph::strong_components(n, |a, b| arcs[a * n + b]);
        assert_eq!(count, dense_count);
        for (a, b) in (0..n * n).map(|cell| (cell / n, cell % n)) {
            assert_eq!(sparse[a] == sparse[b], dense[a] == dense[b]);
        }
    }
}
