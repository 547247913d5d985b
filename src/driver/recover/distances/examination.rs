//! The certificate of a cost in a cone, from the final cost and potentials alone.

use crate::cost::cone::Cone;
use crate::cost::skeleton::{Balance, Inequality, Skeleton};
use crate::driver::certificate::{self, Certificate, CostConditions};
use crate::driver::recover::fitted_cells::{FittedSite, fitted_cells, fitted_sites};
use crate::driver::recover::recovery::Recovery;
use crate::model::labels::Sample;
use crate::numeric::packed::{entries, index};

/// Makes the cost hollow, puts at 0 what is within the tolerance of it, and completes it.
pub(super) fn tidy(recovery: &mut Recovery, cone: Cone, skeleton: &Skeleton) {
    let (n, clusters) = (skeleton.types(), skeleton.clusters());
    let removed = crate::cost::make_hollow(recovery.job.cost.to_mut(), n);
    recovery.shift_potentials(|k| -removed[k % n]);
    let (yardsticks, tol) = (balance(recovery, &[]).yardsticks, recovery.job.convergence.tol);
    let cost = recovery.job.cost.to_mut();
    for (cell, entry) in cost.iter_mut().enumerate() {
        if *entry <= tol * yardsticks[cell]
            && clusters.labels[cell / n] == clusters.labels[cell % n]
        {
            *entry = 0.0;
        }
    }
    cone.complete(skeleton, cost);
    if !recovery.job.convergence.has_converged()
        && !balance(recovery, &[]).sizes.iter().all(|size| size.is_finite())
    {
        let job = &mut recovery.job;
        recovery.input.confine(&job.data, &job.cost, &mut job.iterate.point);
    }
}

pub(super) fn balance<'a>(
    recovery: &'a Recovery,
    multipliers: &'a [(Inequality, f64)],
) -> Balance<'a> {
    let (input, n, cost) = (recovery.input, recovery.input.rows, &recovery.job.cost[..]);
    let (ridge, scale) = (2.0 * input.ridge(), recovery.job.convergence.scale);
    let sites = fitted_sites(recovery, index(n, 0), index);
    let each = |entry: &dyn Fn(f64, &FittedSite) -> f64| {
        (0..n * n).map(|cell| entry(cost[cell], &sites[index(cell / n, cell % n)])).collect()
    };
    let lightest = input.tables.iter().map(|table| table.survey.smallest_positive / input.total);
    Balance {
        cost,
        slopes: each(&|cost, site| ridge * cost - site.residual),
        sizes: each(&|cost, site| ridge * (1.0 + cost.abs()) + site.size),
        yardsticks: each(&|cost, site| site.yardstick(cost, scale, input.family)),
        lightest_flow: lightest.fold(1.0, f64::min),
        holds_diagonal: ridge > 0.0,
        multipliers,
        allowance: certificate::allowance(input.settings.tolerance()),
    }
}

pub(super) fn examine(
    recovery: &mut Recovery,
    cone: Cone,
    skeleton: &Skeleton,
    multipliers: &[(Inequality, f64)],
) -> Certificate {
    let (mut certificate, labels) = (examine_potentials(recovery), recovery.input.problem.labels);
    cone.examine(skeleton, &balance(recovery, multipliers), &mut |error, condition, types| {
        certificate.require(error, || format!("{condition} {}", labels.rows(types)));
    });
    certificate.at_bound = pairs_at_bound(recovery, skeleton);
    certificate.reactions = (!multipliers.is_empty()).then(|| {
        let (n, mut forces) = (skeleton.types(), vec![0.0; index(skeleton.types(), 0)]);
        for (inequality, multiplier) in multipliers {
            inequality.sites().for_each(|(site, sign)| forces[site] += sign * multiplier);
        }
        // The two cells of a pair share its force.
        (0..n * n).map(|cell| 0.5 * forces[index(cell / n, cell % n)]).collect()
    });
    recovery.job.convergence.work.eigendecompositions += 2 * usize::from(cone == Cone::Euclidean);
    certificate
}

/// The pairs of anchors with a cost of 0, which would not be 0 if they could move alone.
pub(super) fn pairs_at_bound(recovery: &Recovery, skeleton: &Skeleton) -> Sample<(usize, usize)> {
    let (n, clusters) = (skeleton.types(), skeleton.clusters());
    let Balance { cost, slopes, sizes, allowance, .. } = balance(recovery, &[]);
    let is_held = |&(i, j): &(usize, usize)| {
        let is_pushed = slopes[i * n + j].abs() > allowance * sizes[i * n + j];
        i != j && clusters.labels[i] == clusters.labels[j] && cost[i * n + j] == 0.0 && is_pushed
    };
    let mut pairs: Vec<_> = entries(n).filter(is_held).map(|(i, j)| (j, i)).collect();
    pairs.sort_unstable();
    Sample::of(pairs.len(), pairs)
}

/// The totals of the rows and columns, and the net flow across cuts. Types join the near side in
/// the order of their flows with it, so every faint link between groups is some cut's whole flow.
pub(super) fn examine_potentials(recovery: &Recovery) -> Certificate {
    let (n, labels) = (recovery.input.rows, recovery.input.problem.labels);
    let mut certificate = recovery.examine(CostConditions::OfTheSet);
    // A ridge ties each potential down on its own.
    for table in (0..recovery.input.tables.len()).filter(|_| recovery.input.ridge() == 0.0) {
        let mut cells = vec![(0.0, 0.0); n * n];
        for cell in fitted_cells(recovery).filter(|cell| cell.table == table) {
            cells[cell.row * n + cell.col] = (cell.residual, cell.size);
        }
        // Each type on the far side, with its net and whole flow from the near side.
        let mut far: Vec<(usize, f64, f64)> = (0..n).map(|i| (i, 0.0, 0.0)).collect();
        while let Some(next) = (0..far.len()).max_by(|&a, &b| far[a].2.total_cmp(&far[b].2)) {
            let (i, ..) = far.swap_remove(next);
            let (mut net, mut size) = (0.0, f64::MIN_POSITIVE);
            for (j, own_net, own_size) in &mut far {
                let (out, back) = (cells[i * n + *j], cells[*j * n + i]);
                (*own_net, *own_size) = (*own_net + (out.0 - back.0), *own_size + (out.1 + back.1));
                (net, size) = (net + *own_net, size + *own_size);
            }
            certificate.require(net.abs() / size, || {
                format!("the net flow of the group of type {}", labels.row(i))
            });
        }
    }
    certificate
}
