//! The schoolbook product, which shares no code with the private one.

use num_bigint::BigInt;
use num_traits::{Euclid, Signed, ToPrimitive};
use sdmm_phases::numbers::{NumberMatrix, Values};

fn schoolbook<V, S: Clone + Default>(
    a: &[V],
    b: &[V],
    cols: usize,
    add_product: impl Fn(&mut S, &V, &V),
) -> Vec<S> {
    let row_of_product = |left: &[V]| {
        let mut sums = vec![S::default(); cols];
        for (x, right) in left.iter().zip(b.chunks(cols)) {
            sums.iter_mut().zip(right).for_each(|(sum, y)| add_product(sum, x, y));
        }
        sums
    };
    a.chunks(b.len() / cols).flat_map(row_of_product).collect()
}

/// For floats, also the most that each entry's own rounding can be.
pub(super) fn product(
    a: &NumberMatrix,
    b: &NumberMatrix,
    modulus: Option<BigInt>,
) -> (NumberMatrix, Vec<f64>) {
    let cols = b.cols();
    let matrix = |values| {
        NumberMatrix::new(a.rows(), cols, values).expect("the private product had this shape")
    };
    let is_small = |values: &[i64]| values.iter().all(|x| x.unsigned_abs() < 1 << 48);
    let sums = match (a.values(), b.values()) {
        (Values::Signed(x), Values::Signed(y)) if is_small(x) && is_small(y) => {
            let sums = schoolbook(x, y, cols, |sum: &mut i128, &x, &y| {
                *sum += i128::from(x) * i128::from(y)
            });
            Some(sums.into_iter().map(BigInt::from).collect())
        }
        (x, y) => x
            .to_integers()
            .zip(y.to_integers())
            .map(|(x, y)| schoolbook(&x, &y, cols, |sum: &mut BigInt, x, y| *sum += x * y)),
    };
    if let Some(sums) = sums {
        let reduce =
            |sum: BigInt| modulus.as_ref().map(|modulus| sum.rem_euclid(modulus)).unwrap_or(sum);
        return (matrix(Values::Big(sums.into_iter().map(reduce).collect())), vec![]);
    }
    let (x, y) = (a.values().to_floats(), b.values().to_floats());
    let (sums, sizes): (Vec<f64>, Vec<f64>) =
        schoolbook(&x, &y, cols, |(sum, size): &mut (f64, f64), x, y| {
            (*sum, *size) = (*sum + x * y, *size + (x * y).abs())
        })
        .into_iter()
        .unzip();
    let rounding = (a.cols() + 2) as f64 * f64::EPSILON;
    (matrix(Values::Float(sums)), sizes.into_iter().map(|size| size * rounding).collect())
}

/// How far apart each pair of entries is. Integers are subtracted exactly.
pub(super) fn gaps(x: &NumberMatrix, y: &NumberMatrix) -> Vec<f64> {
    match x.values().to_integers().zip(y.values().to_integers()) {
        Some((x, y)) => x
            .iter()
            .zip(&*y)
            .map(|(x, y)| (x - y).abs().to_f64().unwrap_or(f64::INFINITY))
            .collect(),
        None => x
            .values()
            .to_floats()
            .iter()
            .zip(&*y.values().to_floats())
            .map(|(x, y)| (x - y).abs())
            .collect(),
    }
}
