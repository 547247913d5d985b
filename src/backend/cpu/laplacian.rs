//! The inner loop of the f32 Hessian products.

use super::simd::Simd;

/// With flows tⱼ = wⱼ(own − othersⱼ): subtracts each from `sums`, and returns their total.
///
/// Taking the difference first keeps the product positive semidefinite despite rounding.
/// The slices have one padded length.
#[inline(always)]
pub(super) fn row<S: Simd>(
    simd: S,
    weights: &[f32],
    own: f32,
    others: &[f32],
    sums: &mut [f32],
) -> f32 {
    let (weights, others) = (S::as_simd_f32s(weights).0, S::as_simd_f32s(others).0);
    let sums = S::as_mut_simd_f32s(sums).0;
    let own = simd.splat_f32s(own);
    let mut total = simd.splat_f32s(0.0);
    for ((&weight, &other), sum) in weights.iter().zip(others).zip(sums) {
        let flow = simd.mul_f32s(weight, simd.sub_f32s(own, other));
        total = simd.add_f32s(total, flow);
        *sum = simd.sub_f32s(*sum, flow);
    }
    simd.reduce_sum_f32s(total)
}
