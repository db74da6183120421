//! The schoolbook product and changes of rows in the clear. They share no code with the private ones,
//! and so can check them.

use num_bigint::BigInt;
use num_traits::{Euclid, Signed, ToPrimitive};
use sdmm_phases::numbers::Values;

use super::matrix::order_of;
use crate::{Entries, Matrix, Result};

/// A product that was worked out locally.
pub(crate) struct PlainProduct {
    pub matrix: Matrix,
    /// The most that each entry's own rounding can be. It is empty for an exact product.
    pub roundings: Vec<f64>,
}

/// Multiplies two row-major matrices, of which `b` has `cols` columns, into sums of any type.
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

/// The exact entries of the product, if both matrices hold whole numbers.
fn exact_entries(a: &Matrix, b: &Matrix) -> Option<Vec<BigInt>> {
    // 2^30 products of two numbers below 2^48 add up to less than 2^127.
    let is_small = |values: &&[i64]| values.iter().all(|x| x.unsigned_abs() < 1 << 48);
    if let Some((x, y)) = a.as_integers().filter(is_small).zip(b.as_integers().filter(is_small)) {
        let add = |sum: &mut i128, &x: &i64, &y: &i64| *sum += i128::from(x) * i128::from(y);
        return Some(schoolbook(x, y, b.cols(), add).into_iter().map(BigInt::from).collect());
    }
    let x = values(a).to_integers()?;
    let y = values(b).to_integers()?;
    Some(schoolbook(&x, &y, b.cols(), |sum: &mut BigInt, x, y| *sum += x * y))
}

fn values(matrix: &Matrix) -> &Values {
    matrix.numbers().values()
}

/// Multiplies exactly if it can, and then reduces by any `modulus`; otherwise in floats.
pub(crate) fn product(a: &Matrix, b: &Matrix, modulus: Option<BigInt>) -> PlainProduct {
    let matrix = |entries| {
        Matrix::new(a.rows(), b.cols(), entries).expect("the private product had this shape")
    };
    if let Some(mut sums) = exact_entries(a, b) {
        if let Some(modulus) = &modulus {
            sums.iter_mut().for_each(|sum| *sum = sum.rem_euclid(modulus));
        }
        return PlainProduct { matrix: matrix(Entries::BigIntegers(sums)), roundings: vec![] };
    }
    let add = |(sum, size): &mut (f64, f64), x: &f64, y: &f64| {
        *sum += x * y;
        *size += (x * y).abs();
    };
    let (sums, sizes): (Vec<f64>, Vec<f64>) =
        schoolbook(&a.to_floats(), &b.to_floats(), b.cols(), add).into_iter().unzip();
    let rounding = (a.cols() + 2) as f64 * f64::EPSILON;
    let roundings = sizes.into_iter().map(|size| size * rounding).collect();
    PlainProduct { matrix: matrix(Entries::Floats(sums)), roundings }
}

/// `a` with `rows` below it. Columns are matched by label if both have the same ones.
pub(crate) fn appended(a: &Matrix, rows: &Matrix) -> Result<Matrix> {
    let labels = a.column_labels().zip(rows.column_labels());
    let below = match labels.and_then(|(wanted, found)| order_of(wanted, found)) {
        Some(order) => rows.numbers().transposed().select_rows(&order).transposed(),
        None => rows.numbers().clone(),
    };
    let entries = match values(a).to_integers().zip(below.values().to_integers()) {
        Some((upper, lower)) => Entries::BigIntegers([&upper[..], &lower[..]].concat()),
        None => Entries::Floats([values(a).to_floats(), below.values().to_floats()].concat()),
    };
    let unnamed = vec![String::new(); rows.rows()];
    let row_labels =
        a.row_labels().map(|upper| [upper, rows.row_labels().unwrap_or(&unnamed)].concat());
    let stacked = Matrix::new(a.rows() + rows.rows(), a.cols(), entries)?
        .labelled(row_labels, a.column_labels().map(<[_]>::to_vec))?;
    Ok(if a.numbers().is_rounded() || below.is_rounded() { stacked.rounded() } else { stacked })
}

/// `a` without these rows, which are in order and leave at least one.
pub(crate) fn without_rows(a: &Matrix, rows: &[usize]) -> Matrix {
    let kept: Vec<usize> = (0..a.rows()).filter(|row| rows.binary_search(row).is_err()).collect();
    let mut rest = a.clone();
    rest.0.matrix = a.numbers().select_rows(&kept);
    rest.0.labels.rows =
        a.row_labels().map(|labels| kept.iter().map(|&row| labels[row].clone()).collect());
    rest
}

/// How far apart each pair of entries is. Integers are subtracted exactly.
pub(crate) fn gaps(x: &Matrix, y: &Matrix) -> Vec<f64> {
    if let Some((x, y)) = values(x).to_integers().zip(values(y).to_integers()) {
        let gap = |(x, y): (&BigInt, &BigInt)| (x - y).abs().to_f64().unwrap_or(f64::INFINITY);
        return x.iter().zip(&*y).map(gap).collect();
    }
    x.to_floats().iter().zip(y.to_floats()).map(|(x, y)| (x - y).abs()).collect()
}
