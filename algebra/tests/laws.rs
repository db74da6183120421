//! One set of laws for every field, against big integers and arkworks.

use ark_ff::{Field as _, Fp64, MontBackend, MontConfig, PrimeField};
use ark_std::rand::{Rng, RngCore, SeedableRng, rngs::StdRng};
use num_bigint::BigUint;
use sdmm_algebra::{
    Combination, Echelon, Field, FieldError, Generator, Kernel, Matrix, Scalar, Write, primes_below,
};

#[derive(MontConfig)]
#[modulus = "18446744069414584321"]
#[generator = "7"]
struct GoldilocksConfig;

#[derive(MontConfig)]
#[modulus = "170141183460469231731687303715884105727"]
#[generator = "43"]
struct M127Config;

fn fields() -> Vec<Field> {
    let names = "3 29 65537 8388593 m31 4294967291 1099511627689 1125899906842597 m61 goldilocks \
                 18446744073709551557 bn254 bls12-381";
    let m127 = Field::arkworks::<ark_ff::Fp128<MontBackend<M127Config, 2>>>().unwrap();
    names.split(' ').map(|name| name.parse().unwrap()).chain([m127]).collect()
}

/// Uniform entries, with 0 and p − 1 made common.
fn sample(field: Field, rows: usize, cols: usize, rng: &mut StdRng) -> Matrix {
    let uniform = Matrix::uniform(field, rows, cols, rng);
    let minus_one = field.neg(Scalar::ONE);
    Matrix::from_fn(field, rows, cols, |row, col| match rng.gen_range(0..8) {
        0 => Scalar::ZERO,
        1 | 2 => minus_one,
        _ => uniform.get(row, col),
    })
}

fn reference_entry(a: &Matrix, b: &Matrix, row: usize, col: usize) -> BigUint {
    let terms = (0..a.cols()).map(|k| a.get(row, k).to_biguint() * b.get(k, col).to_biguint());
    terms.sum::<BigUint>() % a.field().modulus()
}

#[test]
fn scalars_agree_with_big_integers() {
    let mut rng = StdRng::seed_from_u64(1);
    for field in fields() {
        let p = field.modulus();
        let pairs = sample(field, 200, 2, &mut rng);
        for (a, b) in (0..200).map(|row| (pairs.get(row, 0), pairs.get(row, 1))) {
            let x = a.to_biguint();
            let y = b.to_biguint();
            let exponent = rng.r#gen::<u64>();
            assert_eq!(field.add(a, b).to_biguint(), (&x + &y) % &p);
            assert_eq!(field.sub(a, b).to_biguint(), (&x + &p - &y) % &p);
            assert_eq!(field.mul(a, b).to_biguint(), &x * &y % &p);
            assert_eq!(field.pow(a, exponent).to_biguint(), x.modpow(&exponent.into(), &p));
            assert_eq!(field.inverse(a).map(|inverse| inverse.to_biguint()), x.modinv(&p));
        }
    }
}

#[test]
fn word_arithmetic_agrees_with_arkworks() {
    type Ark = Fp64<MontBackend<GoldilocksConfig, 1>>;
    let field = Field::arkworks::<Ark>().unwrap();
    let pairs = sample(field, 2, 500, &mut StdRng::seed_from_u64(2));
    let ark = |x: Scalar| Ark::from(x.words()[0]);
    let mut dot = Ark::from(0u8);
    for (a, b) in pairs.row_scalars(0).zip(pairs.row_scalars(1)) {
        assert_eq!(ark(field.mul(a, b)), ark(a) * ark(b));
        assert_eq!(field.inverse(a).map(ark), ark(a).inverse());
        dot += ark(a) * ark(b);
    }
    assert_eq!(field.dot(pairs.row(0), pairs.row(1)).words()[0], dot.into_bigint().0[0]);
}

#[test]
fn every_kernel_agrees_with_big_integers() {
    let mut rng = StdRng::seed_from_u64(3);
    for field in fields() {
        for (rows, depth, cols) in [(1, 1, 1), (1, 40, 9), (9, 40, 1), (13, 530, 14), (70, 13, 37)]
        {
            let a = sample(field, rows, depth, &mut rng);
            let b = sample(field, depth, cols, &mut rng);
            let expected = Matrix::from_fn(field, rows, cols, |row, col| {
                field.residue(&reference_entry(&a, &b, row, col)).unwrap()
            });
            for kernel in Kernel::available() {
                assert!(kernel.multiply(&a, &b, 2) == expected, "{kernel:?} on {a:?} and {b:?}");
            }
        }
    }
}

#[test]
fn thin_products_agree_with_big_integers_in_both_directions() {
    let mut rng = StdRng::seed_from_u64(10);
    for field in fields() {
        for (rows, cols, width) in
            [(1, 1, 1), (3, 8210, 1), (1101, 13, 2), (45, 77, 5), (37, 41, 20)]
        {
            let largest =
                |rows, cols| Matrix::from_fn(field, rows, cols, |_, _| field.neg(Scalar::ONE));
            let shapes = [(rows, cols), (cols, width), (rows, width)];
            let random = shapes.map(|(rows, cols)| sample(field, rows, cols, &mut rng));
            for [a, x, y] in [random, shapes.map(|(rows, cols)| largest(rows, cols))] {
                let turned = Matrix::from_fn(field, cols, rows, |row, col| a.get(col, row));
                assert!(a.transposed() == turned);
                let expected = [(&a, &x), (&turned, &y)].map(|(a, b)| {
                    Matrix::from_fn(field, a.rows(), width, |row, col| {
                        field.residue(&reference_entry(a, b, row, col)).unwrap()
                    })
                });
                for kernel in Kernel::available() {
                    let actual =
                        [kernel.multiply(&a, &x, 2), kernel.transposed_multiply(&a, &y, 2)];
                    assert!(actual == expected, "{kernel:?} on {a:?} and {width} columns");
                }
            }
        }
    }
}

#[test]
fn thin_products_are_the_same_on_several_threads() {
    let mut rng = StdRng::seed_from_u64(11);
    for field in [Field::m61(), Field::bn254()] {
        let rows = 1201 / field.width();
        let [a, x, y] = [(rows, 701), (701, 2), (rows, 2)]
            .map(|(rows, cols)| Matrix::uniform(field, rows, cols, &mut rng));
        let portable = Kernel::available()[0];
        assert!(a.multiply(&x, 3) == portable.multiply(&a, &x, 1));
        assert!(a.transposed_multiply(&y, 3) == portable.multiply(&a.transposed(), &y, 1));
    }
}

#[test]
fn packed_entries_are_their_shortest_little_endian_bytes() {
    let mut rng = StdRng::seed_from_u64(12);
    let by_bytes = (1..8).map(|bytes| primes_below(1 << (8 * bytes), 1).next().unwrap());
    for field in fields().into_iter().chain(by_bytes.map(|p| Field::prime(p).unwrap())) {
        let size = (field.modulus() - 1u8).to_bytes_le().len();
        assert_eq!(field.entry_bytes(), size);
        let entries = sample(field, 1, 37, &mut rng);
        let expected = entries.row_scalars(0).flat_map(|entry| {
            entry.to_biguint().to_bytes_le().into_iter().chain(std::iter::repeat(0)).take(size)
        });
        let mut bytes = vec![7; 37 * size];
        let mut words = vec![u64::MAX; 37 * field.width()];
        field.pack(entries.words(), &mut bytes);
        assert_eq!(bytes, Vec::from_iter(expected), "{field}");
        field.unpack(&bytes, &mut words);
        assert!(Matrix::from_words(field, 1, 37, words) == entries, "{field}");
    }
}

#[test]
fn the_generator_is_aes_in_counter_mode_and_never_repeats() {
    // The first block is the encryption of zeros under the zero key, a published test vector.
    let mut rng = Generator::from_seed(&[0; 32]);
    let mut block = [1; 16];
    rng.fill_bytes(&mut block);
    assert_eq!(u128::from_be_bytes(block), 0xdc95c078_a2408989_ad48a214_92842087);

    let mut words = Vec::new();
    for length in [1, 511, 512, 513, 70_000, 3] {
        let mut drawn = vec![0u64; length];
        rng.fill(&mut drawn[..]);
        words.extend(drawn.into_iter().chain((0..600).map(|_| rng.next_u64())));
    }
    words.push(Generator::from_seed(&[1; 32]).next_u64());
    words.extend([0, u64::from_le_bytes(block[..8].try_into().unwrap())]);
    assert_eq!(std::collections::HashSet::<_>::from_iter(&words).len(), words.len());
}

#[test]
fn large_odd_shapes_agree_across_kernels_and_threads() {
    let mut rng = StdRng::seed_from_u64(4);
    for (name, rows, depth, cols) in [("goldilocks", 519, 523, 1031), ("m61", 601, 514, 515)] {
        let field: Field = name.parse().unwrap();
        let a = sample(field, rows, depth, &mut rng);
        let b = sample(field, depth, cols, &mut rng);
        let best = a.multiply(&b, 1);
        for (row, col) in
            [(0, 0), (rows - 1, cols - 1), (3, cols - 2), (rows - 2, 5), (rows / 2, cols - 1)]
        {
            assert_eq!(best.get(row, col).to_biguint(), reference_entry(&a, &b, row, col));
        }
        for kernel in Kernel::available() {
            assert!(kernel.multiply(&a, &b, 3) == best, "{kernel:?} over {name}");
        }
    }
}

#[test]
fn combinations_and_dots_agree_with_big_integers_at_their_longest() {
    let mut rng = StdRng::seed_from_u64(5);
    for field in fields() {
        let largest =
            |rows, cols| Matrix::from_fn(field, rows, cols, |_, _| field.neg(Scalar::ONE));
        for (terms, length) in [(1, 1), (8, 7), (9, 67), (64, 71), (1025, 66), (20_000, 1)] {
            let random =
                (sample(field, 1, terms, &mut rng), sample(field, terms, length, &mut rng));
            for (factors, sources) in [random, (largest(1, terms), largest(terms, length))] {
                let mut out = Matrix::zeros(field, 1, length);
                let rows = (0..terms).map(|row| sources.row(row));
                field.combine(factors.row_scalars(0).zip(rows), out.words_mut());
                for col in 0..length {
                    assert_eq!(
                        out.get(0, col).to_biguint(),
                        reference_entry(&factors, &sources, 0, col)
                    );
                }
                assert_eq!(field.dot(factors.row(0), sources.transposed().row(0)), out.get(0, 0));
            }
        }
    }
}

#[test]
fn many_combinations_at_once_survive_the_largest_factors() {
    let mut rng = StdRng::seed_from_u64(8);
    for field in fields() {
        let half = field.residue(&(field.modulus() / 2u8)).unwrap();
        // Both c and c·2^31 near p/2 make the floating-point sum as large as it gets.
        let scaled = |c| field.mul(c, field.reduce(1 << 31)).to_biguint();
        let near_half = (0..4096).map(|step| field.sub(half, field.reduce(step << 20)));
        let worst = near_half
            .filter(|&c| scaled(c) <= half.to_biguint())
            .max_by_key(|&c| scaled(c))
            .unwrap_or(half);
        for (outputs, terms, length) in [(15, 9, 523), (3, 130, 72)] {
            let extremes = [worst, field.neg(worst), half];
            let factors = sample(field, outputs, terms, &mut rng);
            let factors = Matrix::from_fn(field, outputs, terms, |row, col| {
                extremes.get(row).copied().unwrap_or(factors.get(row, col))
            });
            let noise = sample(field, terms, length, &mut rng);
            let sources = Matrix::from_fn(field, terms, length, |row, col| match col % 2 {
                0 => field.neg(field.reduce(rng.gen_range(1..1000))),
                _ => noise.get(row, col),
            });
            let before = sample(field, outputs, length, &mut rng);
            let mut out = before.clone();
            let combination = Combination {
                factors: &(0..outputs).flat_map(|row| factors.row_scalars(row)).collect::<Vec<_>>(),
                sources: &(0..terms).map(|row| sources.row(row)).collect::<Vec<_>>(),
                write: Write::Add,
            };
            field.combine_many(
                &combination,
                &mut out.words_mut().chunks_mut(length * field.width()).collect::<Vec<_>>(),
            );
            let product = Kernel::available()[0].multiply(&factors, &sources, 1);
            let expected = Matrix::from_fn(field, outputs, length, |row, col| {
                field.add(before.get(row, col), product.get(row, col))
            });
            assert!(out == expected, "{outputs}x{terms} over {field}");
        }
    }
}

#[test]
fn sums_on_the_edge_of_the_sign_come_out_right() {
    for field in fields() {
        let half = field.residue(&(field.modulus() / 2u8)).unwrap();
        let edges = [Scalar::ZERO, half, field.mul(half, half), field.neg(field.mul(half, half))];
        let near = |_, col: usize| {
            field.add(edges[col / 32], field.sub(field.reduce(col as u64 % 32), field.reduce(16)))
        };
        let wanted = Matrix::from_fn(field, 1, 128, near);
        let noise = sample(field, 1, 128, &mut StdRng::seed_from_u64(9));
        let rest = Matrix::from_fn(field, 1, 128, |_, col| {
            field.sub(wanted.get(0, col), field.mul(half, noise.get(0, col)))
        });
        assert!(Matrix::combination([(half, &noise), (Scalar::ONE, &rest)]) == wanted, "{field}");
    }
}

#[test]
fn elimination_solves_and_finds_kernels() {
    let mut rng = StdRng::seed_from_u64(6);
    for field in fields() {
        let matrix = sample(field, 9, 4, &mut rng).multiply(&sample(field, 4, 7, &mut rng), 1);
        let echelon = Echelon::new(&matrix);
        let rank = Echelon::rank_of(&matrix);
        let kernel = echelon.left_kernel();
        assert!(rank <= 4 && Echelon::rank_of(&kernel) == 9 - rank);
        assert!(kernel.multiply(&matrix, 1).is_zero());
        let targets = sample(field, 3, 9, &mut rng).multiply(&matrix, 1);
        assert!(echelon.solve(&targets).unwrap().multiply(&matrix, 1) == targets);
        assert!(echelon.solve(&Matrix::identity(field, 7)).is_none());
    }
}

#[test]
fn sampling_is_flat_where_reducing_would_not_be() {
    let mut rng = StdRng::seed_from_u64(7);
    // Reducing a draw of the same bit length would put over 60% in the lower half of each.
    let awkward = Field::prime(primes_below(u64::MAX / 3 * 2, 1).next().unwrap()).unwrap();
    for field in [Field::prime(43).unwrap(), awkward, Field::bn254()] {
        let draws = Matrix::uniform(field, 1, 20_000, &mut rng);
        assert!(field.are_residues(draws.words()));
        let low = draws.row_scalars(0).filter(|x| x.to_biguint() * 2u8 < field.modulus()).count();
        assert!((9_600..10_600).contains(&low), "{low} in the lower half of {field}");
    }
}

#[test]
fn only_odd_primes_make_fields() {
    for n in 0..2000u64 {
        assert_eq!(Field::prime(n).is_ok(), n > 2 && (2..n).all(|d| n % d != 0), "{n}");
    }
    // A strong pseudoprime to the first nine prime bases.
    assert!(Field::prime(3_825_123_056_546_413_051).is_err());
    assert_eq!("18446744073709551629".parse::<Field>(), Err(FieldError::TooWide(65)));
    assert!(matches!("m62".parse::<Field>(), Err(FieldError::UnknownName(_))));
}

#[test]
fn roots_of_unity_have_their_exact_order() {
    for (field, order) in [(Field::m61(), 1), (Field::m61(), 26), (Field::bn254(), 36)] {
        let root = field.root_of_unity(order).unwrap();
        assert_eq!((1..).find(|&exponent| field.pow(root, exponent) == Scalar::ONE), Some(order));
    }
    assert_eq!(Field::m61().root_of_unity(17), None);
}
