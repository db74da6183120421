//! Word-size primes.

use crate::word::WordField;

/// Miller–Rabin on these bases is exact below 2^64.
const BASES: [u64; 12] = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37];

/// Whether `n` is prime. The test is exact.
pub(crate) fn is_prime(n: u64) -> bool {
    if n < 2 || BASES.iter().any(|&base| n.is_multiple_of(base)) {
        return BASES.contains(&n);
    }
    let ring = WordField::new(n);
    let twos = (n - 1).trailing_zeros();
    BASES.iter().all(|&base| {
        let first = ring.pow(base, (n - 1) >> twos);
        let squares = std::iter::successors(Some(first), |&x| Some(ring.mul(x, x)));
        first == 1 || squares.take(twos as usize).any(|x| x == n - 1)
    })
}

/// The odd primes below `limit` that are 1 modulo `order`, descending.
pub fn primes_below(limit: u64, order: u64) -> impl Iterator<Item = u64> {
    let multiples = (1..=limit.saturating_sub(2) / order).rev();
    multiples.map(move |multiple| multiple * order + 1).filter(|&n| n > 2 && is_prime(n))
}

/// The distinct prime factors of `n`, ascending, by trial division.
pub(crate) fn prime_factors(mut n: u64) -> Vec<u64> {
    let mut factors = Vec::new();
    let mut divisor = 2;
    while divisor <= n / divisor {
        if n.is_multiple_of(divisor) {
            factors.push(divisor);
        }
        while n.is_multiple_of(divisor) {
            n /= divisor;
        }
        divisor += 1;
    }
    factors.extend((n > 1).then_some(n));
    factors
}
