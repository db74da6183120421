//! Packed entries and narrow fields, against big integers, on every set of instructions.

use std::sync::{Mutex, PoisonError};

use ark_std::rand::{CryptoRng, Error, Rng, RngCore, SeedableRng, rngs::StdRng};
use num_bigint::BigUint;
use sdmm_algebra::{
    Combination, Field, Generator, Kernel, Matrix, PackedMatrix, Scalar, Write, primes_below,
};

/// The primes on both sides of each size at which a layout or a bound changes, and wider fields.
fn fields() -> Vec<Field> {
    let largest =
        [8, 16, 24, 29, 31, 32, 40, 56].map(|bits| primes_below(1 << bits, 1).next().unwrap());
    let smallest = [3, 257, 65537, (1 << 24) + 43, (1 << 31) + 11, (1 << 32) + 15];
    let primes = largest.into_iter().chain(smallest).map(|p| Field::prime(p).unwrap());
    primes.chain([Field::m61(), "goldilocks".parse().unwrap(), Field::bn254()]).collect()
}

/// Runs `check` once with each kernel as the best. That is a setting of the whole process, so the
/// tests take turns.
fn on_every_kernel(mut check: impl FnMut(Kernel)) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    for kernel in Kernel::available() {
        kernel.make_best();
        check(kernel);
    }
}

/// Uniform entries, with p − 1 made common.
fn sample(field: Field, rows: usize, cols: usize, rng: &mut StdRng) -> Matrix {
    let uniform = Matrix::uniform(field, rows, cols, rng);
    let minus_one = field.neg(Scalar::ONE);
    let entry = |row, col| if rng.gen_ratio(1, 4) { minus_one } else { uniform.get(row, col) };
    Matrix::from_fn(field, rows, cols, entry)
}

fn constant(field: Field, rows: usize, cols: usize, value: Scalar) -> Matrix {
    Matrix::from_words(field, rows, cols, value.words()[..field.width()].repeat(rows * cols))
}

fn product_in_big_integers(a: &Matrix, b: &Matrix) -> Matrix {
    let field = a.field();
    Matrix::from_fn(field, a.rows(), b.cols(), |row, col| {
        let terms = (0..a.cols()).map(|k| a.get(row, k).to_biguint() * b.get(k, col).to_biguint());
        field.residue(&(terms.sum::<BigUint>() % field.modulus())).unwrap()
    })
}

/// The low `size` bytes of each entry.
fn low_bytes(matrix: &Matrix, size: usize) -> Vec<u8> {
    let elements = matrix.bytes().chunks(8 * matrix.field().width());
    elements.flat_map(|element| &element[..size]).copied().collect()
}

/// The matrix cut into segments of these heights.
fn segments(matrix: &Matrix, heights: &[usize]) -> Vec<PackedMatrix> {
    let mut rows = 0..matrix.rows();
    let segment = |&height| matrix.select_rows(&Vec::from_iter(rows.by_ref().take(height))).into();
    heights.iter().map(segment).collect()
}

#[test]
fn a_packed_matrix_gives_back_what_was_written() {
    let mut rng = StdRng::seed_from_u64(1);
    on_every_kernel(|_| {
        for field in fields() {
            let matrix = sample(field, 7, 19, &mut rng);
            let size = field.entry_bytes();
            let wire = low_bytes(&matrix, size);
            let mut packed = PackedMatrix::zeros(field, 7, 19);
            assert!(packed.write_packed(50, &wire[50 * size..]));
            assert!(packed.write_packed(0, &wire[..50 * size]));
            assert_eq!(packed, PackedMatrix::from(matrix.clone()));

            let held = if field.bits() <= 32 { size } else { 8 * field.width() };
            assert_eq!(PackedMatrix::held_entry_bytes(field), held);
            assert_eq!(packed.bytes(), low_bytes(&matrix, held));
            let mut read = vec![0; 100 * size];
            packed.read_packed(3, &mut read);
            assert_eq!(read, wire[3 * size..103 * size]);
            assert_eq!(packed.to_matrix(), matrix);
            assert_eq!(packed.select_rows(&[6, 0, 6]), matrix.select_rows(&[6, 0, 6]));
            let cols = [18, 2, 2];
            let expected = Matrix::from_fn(field, 7, 3, |row, col| matrix.get(row, cols[col]));
            assert_eq!(packed.select_cols(&cols), expected);
            packed.discard();
            assert_eq!(packed, PackedMatrix::zeros(field, 0, 19));
        }
    });
}

#[test]
fn an_entry_that_is_no_residue_is_found_wherever_it_lies() {
    const LENGTH: usize = 21;
    on_every_kernel(|kernel| {
        for field in fields() {
            let size = field.entry_bytes();
            let largest = constant(field, 1, LENGTH, field.neg(Scalar::ONE));
            let verdicts = |bytes: &[u8]| {
                let mut words = vec![0; largest.words().len()];
                let mut packed = PackedMatrix::zeros(field, 1, LENGTH);
                [
                    field.are_packed_residues(bytes),
                    field.unpack_residues(bytes, &mut words),
                    field.are_residues(&words),
                    packed.write_packed(0, bytes),
                    packed.are_residues(),
                ]
            };
            let sound = low_bytes(&largest, size);
            assert_eq!(verdicts(&sound), [true; 5], "{kernel:?} over {field}");
            assert_eq!(field.are_packed_residues(&sound[1..]), size == 1);
            for at in 0..LENGTH {
                for entry in [field.modulus().to_bytes_le(), vec![u8::MAX; size]] {
                    let mut bytes = sound.clone();
                    bytes[at * size..][..size].copy_from_slice(&entry);
                    assert_eq!(verdicts(&bytes), [false; 5], "{kernel:?} over {field} at {at}");
                }
                let mut words = largest.words().to_vec();
                words[(at + 1) * field.width() - 1] = u64::MAX << 32 | 1;
                assert!(!field.are_residues(&words), "{kernel:?} over {field} at {at}");
            }
        }
    });
}

#[test]
fn stacks_multiply_both_ways_as_big_integers_do() {
    let mut rng = StdRng::seed_from_u64(2);
    let cases: [(&[usize], usize, usize); 7] = [
        (&[1], 1, 1),
        (&[9, 1, 0, 1, 6], 43, 3),
        (&[2, 1], 8203, 1),
        (&[1, 2100, 1, 1], 3, 2),
        (&[5, 6], 17, 26),
        (&[0], 9, 2),
        (&[3, 1], 0, 2),
    ];
    for field in fields() {
        for (heights, cols, vectors) in cases {
            let whole = sample(field, heights.iter().sum(), cols, &mut rng);
            let x = sample(field, cols, vectors, &mut rng);
            let y = sample(field, whole.rows(), vectors, &mut rng);
            let forward = product_in_big_integers(&whole, &x);
            let backward = product_in_big_integers(&whole.transposed(), &y);
            let segments = segments(&whole, heights);
            let stack = Vec::from_iter(&segments);
            on_every_kernel(|kernel| {
                assert_eq!(PackedMatrix::stack_multiply(&stack, &x, 2), forward, "{kernel:?}");
                assert_eq!(
                    PackedMatrix::stack_transposed_multiply(&stack, &y, 2),
                    backward,
                    "{kernel:?}"
                );
                assert_eq!(whole.multiply(&x, 2), forward, "{kernel:?}");
                assert_eq!(whole.transposed_multiply(&y, 2), backward, "{kernel:?}");
                assert_eq!(y.transposed().multiply(&whole, 2), backward.transposed(), "{kernel:?}");
            });
        }
    }
}

#[test]
fn threads_may_cut_a_stack_anywhere() {
    let mut rng = StdRng::seed_from_u64(3);
    let portable = Kernel::available()[0];
    for field in ["16777213", "m31", "m61"].map(|name| name.parse().unwrap()) {
        let whole = Matrix::uniform(field, 4501, 203, &mut rng);
        let x = Matrix::uniform(field, 203, 2, &mut rng);
        let y = Matrix::uniform(field, 4501, 2, &mut rng);
        let forward = portable.multiply(&whole, &x, 1);
        let backward = portable.transposed_multiply(&whole, &y, 1);
        let segments = segments(&whole, &[&[2201][..], &[1; 2300]].concat());
        let stack = Vec::from_iter(&segments);
        on_every_kernel(|kernel| {
            assert_eq!(PackedMatrix::stack_multiply(&stack, &x, 3), forward, "{kernel:?}");
            assert_eq!(
                PackedMatrix::stack_transposed_multiply(&stack, &y, 3),
                backward,
                "{kernel:?}"
            );
        });
    }
}

/// Each term is (p − 1)², the largest there is, which is 1 modulo p. So a sum counts its terms.
#[test]
fn the_longest_sums_of_the_largest_products_do_not_wrap() {
    const TERMS: usize = (1 << 17) + 11;
    for field in fields().into_iter().filter(|field| (24..=32).contains(&field.bits())) {
        let largest = |rows, cols| constant(field, rows, cols, field.neg(Scalar::ONE));
        let expected = constant(field, 9, 1, field.reduce(TERMS as u64));
        let vector = largest(TERMS, 1);
        let long = largest(9, TERMS);
        let tall = largest(TERMS, 9);
        on_every_kernel(|kernel| {
            assert_eq!(field.dot(vector.words(), vector.words()), expected.get(0, 0));
            assert_eq!(long.multiply(&vector, 1), expected, "{kernel:?}");
            assert_eq!(tall.transposed_multiply(&vector, 1), expected, "{kernel:?}");
            assert_eq!(PackedMatrix::from(long.clone()).multiply(&vector, 1), expected);
            assert_eq!(PackedMatrix::from(tall.clone()).transposed_multiply(&vector, 1), expected);
        });
    }
}

/// Checks all three layouts of `factors · sources`, written over `before` and added to it.
fn check_combinations(factors: &Matrix, sources: &Matrix, before: &Matrix) {
    let field = factors.field();
    let size = field.entry_bytes();
    let length = sources.cols();
    let product = product_in_big_integers(factors, sources);
    let sum = Matrix::from_fn(field, before.rows(), length, |row, col| {
        field.add(before.get(row, col), product.get(row, col))
    });
    let factors = &Vec::from_iter((0..factors.rows()).flat_map(|row| factors.row_scalars(row)));
    let words = Vec::from_iter(sources.words().chunks(length * field.width()));
    let bytes = low_bytes(sources, size);
    let packed = Vec::from_iter(bytes.chunks(length * size));
    on_every_kernel(|kernel| {
        for (write, expected) in [(Write::Replace, &product), (Write::Add, &sum)] {
            let case = format!("{kernel:?} on {sources:?}");
            let of_words = Combination { factors, sources: &words, write };
            let mut out = before.clone();
            field.combine_many(
                &of_words,
                &mut Vec::from_iter(out.words_mut().chunks_mut(length * field.width())),
            );
            assert_eq!(out, *expected, "{case}");

            let of_packed = Combination { factors, sources: &packed, write };
            let mut out = before.clone();
            field.combine_from_packed(
                &of_packed,
                &mut Vec::from_iter(out.words_mut().chunks_mut(length * field.width())),
            );
            assert_eq!(out, *expected, "{case}, packed");

            let mut out = low_bytes(before, size);
            field
                .combine_into_packed(&of_words, &mut Vec::from_iter(out.chunks_mut(length * size)));
            assert!(out == low_bytes(expected, size), "{case}, into packed");
        }
    });
}

#[test]
fn combinations_agree_with_big_integers_in_every_layout() {
    let mut rng = StdRng::seed_from_u64(4);
    for field in fields() {
        for (outputs, terms, length) in [(1, 1, 5), (7, 4, 131), (2, 3, 2077)] {
            let factors = sample(field, outputs, terms, &mut rng);
            let sources = sample(field, terms, length, &mut rng);
            check_combinations(&factors, &sources, &sample(field, outputs, length, &mut rng));
        }
    }
}

/// A narrow factor is scaled by 2^32 or 2^64 before use, and a sum is reduced in a shorter way if
/// it has at most 2^32/p terms. So these factors are p − 1 when scaled, with terms around that limit.
#[test]
fn combinations_survive_their_largest_sums() {
    for field in fields().into_iter().filter(|field| (24..=32).contains(&field.bits())) {
        let minus_one = field.neg(Scalar::ONE);
        let unscaled = |bits| field.neg(field.inverse(field.pow(field.reduce(2), bits)).unwrap());
        let limit = ((1 << 32) / field.as_word().unwrap().modulus()) as usize;
        for terms in limit.saturating_sub(1).max(1)..=limit + 1 {
            let factors = Matrix::from_fn(field, 2, terms, |row, _| unscaled(32 << row));
            let sources = Matrix::from_fn(field, terms, 64, |_, col| {
                field.sub(minus_one, field.reduce(col as u64))
            });
            check_combinations(&factors, &sources, &constant(field, 2, 64, minus_one));
        }
    }
}

/// A generator that remembers all that it has handed out.
struct Recorded {
    generator: Generator,
    bytes: Vec<u8>,
}

impl RngCore for Recorded {
    fn next_u32(&mut self) -> u32 {
        unreachable!("elements are drawn as bytes")
    }

    fn next_u64(&mut self) -> u64 {
        unreachable!("elements are drawn as bytes")
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        self.generator.fill_bytes(bytes);
        self.bytes.extend(&*bytes);
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Error> {
        self.fill_bytes(bytes);
        Ok(())
    }
}

impl CryptoRng for Recorded {}

#[test]
fn uniform_elements_are_exactly_the_draws_below_the_modulus() {
    for field in fields() {
        let mut results = Vec::new();
        on_every_kernel(|kernel| {
            let mut rng = Recorded { generator: Generator::from_seed(&[5; 32]), bytes: Vec::new() };
            let elements = Matrix::uniform(field, 1, 6001, &mut rng);
            let range = BigUint::from(1u8) << field.bits();
            let draws = rng.bytes.chunks(field.entry_bytes()).map(BigUint::from_bytes_le);
            let kept = draws.filter_map(|draw| field.residue(&(draw % &range)));
            assert!(elements.row_scalars(0).eq(kept), "{kernel:?} over {field}");
            results.push(elements);
        });
        assert!(results.iter().all(|elements| *elements == results[0]));
    }
}
