//! The numbers of placed matrices, with residues multiplied in the clear, against exact arithmetic.

use ark_std::rand::{Rng, SeedableRng, rngs::StdRng, seq::SliceRandom};
use num_bigint::BigInt;
use num_traits::{Float, Signed, Zero};
use sdmm_algebra::{Field, Matrix};
use sdmm_phases::Error;
use sdmm_phases::fitting::{Planner, scheme_for_placing};
use sdmm_phases::numbers::placed::{DigitsLost, Held, PlacedNumbers, Survey, Surveyor};
use sdmm_phases::numbers::{
    Direction, ErrorBounds, NumberError, NumberMatrix, NumberMode, NumberOptions, Operands, Values,
};
use sdmm_schemes::plan::{self, Choice, Request};
use sdmm_schemes::problem::{Problem, TomlKeys};

use crate::support::{integers, multiply};

use Direction::{Forward, Transposed};

const PLAIN: NumberOptions =
    NumberOptions { mode: NumberMode::Auto, tolerance: None, digits: None };

fn demanding(digits: u32) -> NumberOptions {
    NumberOptions { digits: Some(digits), ..PLAIN }
}

fn floats(cols: usize, values: &[f64]) -> NumberMatrix {
    NumberMatrix::new(values.len() / cols, cols, Values::Float(values.to_vec())).unwrap()
}

fn from_fn(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> f64) -> NumberMatrix {
    floats(cols, &(0..rows * cols).map(|at| entry(at / cols, at % cols)).collect::<Vec<_>>())
}

fn normal(rng: &mut StdRng) -> f64 {
    (-2.0 * (1.0 - rng.r#gen::<f64>()).ln()).sqrt()
        * rng.gen_range(0.0..std::f64::consts::TAU).cos()
}

fn unit_vectors(rng: &mut StdRng, rows: usize, cols: usize) -> NumberMatrix {
    let mut values = vec![];
    for _ in 0..rows {
        let row: Vec<_> = (0..cols).map(|_| normal(rng)).collect();
        let norm = row.iter().map(|x| x * x).sum::<f64>().sqrt();
        values.extend(row.iter().map(|x| (x / norm) as f32));
    }
    NumberMatrix::new(rows, cols, Values::Float32(values)).unwrap()
}

/// Measures a matrix in two bands.
fn surveyed(mut surveyor: Surveyor, matrix: &NumberMatrix) -> Result<Survey, NumberError> {
    surveyor.add(matrix.band(0..matrix.rows() / 2))?;
    surveyor.add(matrix.band(matrix.rows() / 2..matrix.rows()))?;
    Ok(surveyor.finish())
}

fn survey(matrix: &NumberMatrix, options: NumberOptions) -> Result<Survey, NumberError> {
    surveyed(Surveyor::new(matrix.rows(), matrix.cols(), Forward, options)?, matrix)
}

/// A placed matrix, with the residues that workers would hold shares of.
#[derive(Clone)]
struct Placed {
    numbers: PlacedNumbers,
    residues: Vec<u64>,
}

impl Placed {
    fn new(matrix: &NumberMatrix, field: &str, options: NumberOptions) -> Result<Self, Error> {
        let request = match field {
            "auto" => Request::default(),
            "fit" => Request { fit_field: true, ..Request::default() },
            name => Request { field: Some(name.parse().unwrap()), ..Request::default() },
        };
        let in_field =
            |field| Ok::<_, Error>(plan::placed(&request, field, matrix.rows(), matrix.cols())?);
        let choice = Choice::Planned(request.clone());
        let (_, numbers) = scheme_for_placing(&choice, &survey(matrix, options)?, in_field)?;
        let mut placed = Self { numbers, residues: vec![] };
        placed.embed(matrix);
        Ok(placed)
    }

    fn row_words(&self) -> usize {
        self.numbers.cols() * self.numbers.field().width()
    }

    /// Embeds the last stored rows, from the bottom up.
    fn embed(&mut self, rows: &NumberMatrix) {
        let row_words = self.row_words();
        let top = self.residues.len() / row_words;
        self.residues.resize(self.numbers.stored_rows() * row_words, 0);
        for row in (0..rows.rows()).rev() {
            let out = &mut self.residues[(top + row) * row_words..];
            self.numbers.embed(rows.band(row..row + 1), top + row, out).unwrap();
        }
    }

    fn stored(&self) -> Matrix {
        let numbers = &self.numbers;
        Matrix::from_words(
            numbers.field(),
            numbers.stored_rows(),
            numbers.cols(),
            self.residues.clone(),
        )
    }

    fn append(
        &mut self,
        rows: &NumberMatrix,
        options: NumberOptions,
    ) -> Result<Option<DigitsLost>, NumberError> {
        let survey = surveyed(self.numbers.surveyor(rows.rows()), rows)?;
        let warning = self.numbers.grow(&survey, options)?;
        self.embed(rows);
        Ok(warning)
    }

    fn live(&self) -> Matrix {
        self.stored().select_rows(&self.numbers.live_runs().flatten().collect::<Vec<_>>())
    }

    fn reshared(&self) -> Self {
        let residues = self.live().into_words();
        let mut numbers = self.numbers.compacted();
        if let Some(mut tally) = numbers.column_tally() {
            let half = numbers.rows() / 2;
            tally.add(half, &residues[half * self.row_words()..]);
            tally.add(0, &residues[..half * self.row_words()]);
            numbers = tally.finish();
        }
        Self { numbers, residues }
    }

    fn transposed(&self) -> Self {
        Self { numbers: self.numbers.transposed(), residues: self.live().transposed().into_words() }
    }

    fn times(
        &self,
        direction: Direction,
        operand: &NumberMatrix,
        options: NumberOptions,
    ) -> Result<(NumberMatrix, ErrorBounds), Error> {
        let (residues, restorer) = self.numbers.product(direction, operand, options)?;
        assert_eq!(residues.cols(), operand.cols() * self.numbers.limbs(direction, options));
        let product = match direction {
            Forward => self.stored().multiply(&residues, 1),
            Transposed => self.stored().transposed_multiply(&residues, 1),
        };
        Ok(restorer.restore(product)?)
    }

    /// The product and its digits, once its bounds and digits have been found true of `matrix`.
    #[track_caller]
    fn checked(
        &self,
        matrix: &NumberMatrix,
        direction: Direction,
        operand: &NumberMatrix,
        options: NumberOptions,
    ) -> Result<(Vec<f64>, u32), Error> {
        let (found, bounds) = self.times(direction, operand, options)?;
        let left = if direction == Forward { matrix.clone() } else { matrix.transposed() };
        assert_true(&left, operand, &found, &bounds);
        let digits = bounds.digits().unwrap_or(u32::MAX);
        assert!(Some(digits) >= options.digits);
        Ok((found.values().to_floats().into_owned(), digits))
    }
}

/// An exact fraction whose denominator is a power of two, as the integer times 2^exponent.
#[derive(Clone)]
struct Exact {
    integer: BigInt,
    exponent: i32,
}

impl Exact {
    fn of(x: f64) -> Self {
        assert!(x.is_finite());
        let (mantissa, exponent, sign) = x.integer_decode();
        Self {
            integer: BigInt::from(mantissa) * sign,
            exponent: if x == 0.0 { 0 } else { exponent.into() },
        }
    }

    fn times(&self, other: &Self) -> Self {
        Self { integer: &self.integer * &other.integer, exponent: self.exponent + other.exponent }
    }

    fn plus(self, other: Self) -> Self {
        let exponent = self.exponent.min(other.exponent);
        let aligned = |x: Self| x.integer << (x.exponent - exponent);
        Self { integer: aligned(self) + aligned(other), exponent }
    }

    fn is_within(&self, bound: Self) -> bool {
        let negated = Self { integer: -self.integer.abs(), exponent: self.exponent };
        !bound.plus(negated).integer.is_negative()
    }

    fn dot(a: &[f64], b: &[f64]) -> Self {
        let terms = a.iter().zip(b).map(|(&x, &y)| Self::of(x).times(&Self::of(y)));
        terms.fold(Self::of(0.0), Self::plus)
    }
}

/// Asserts that every entry of `found` is within its bound of a·b, and has the digits reported.
#[track_caller]
fn assert_true(a: &NumberMatrix, b: &NumberMatrix, found: &NumberMatrix, bounds: &ErrorBounds) {
    assert_eq!([found.rows(), found.cols()], [a.rows(), b.cols()]);
    assert_eq!([bounds.rows(), bounds.cols()], [a.rows(), b.cols()]);
    let rows = a.values().to_floats();
    let cols = b.transposed().values().to_floats().into_owned();
    let found = found.values().to_floats();
    for (i, row) in rows.chunks(a.cols()).enumerate() {
        for (j, col) in cols.chunks(a.cols()).enumerate() {
            let error = Exact::dot(row, col).plus(Exact::of(-found[i * b.cols() + j]));
            assert!(error.is_within(Exact::of(bounds.at(i, j))), "({i}, {j}) is out of bounds");
            assert!(bounds.at(i, j) <= bounds.largest());

            let squared_norms = Exact::dot(row, row).times(&Exact::dot(col, col));
            let Some(digits) = bounds.digits().filter(|_| !squared_norms.integer.is_zero()) else {
                continue;
            };
            let error = error.times(&Exact { integer: BigInt::from(10).pow(digits), exponent: 0 });
            assert!(
                error.times(&error).is_within(squared_norms),
                "({i}, {j}) lacks {digits} digits"
            );
        }
    }
}

/// Draws matrices whose rows, columns or single entries differ in size by up to 10^±`spread`.
struct Draws {
    rng: StdRng,
    spread: f64,
}

impl Draws {
    fn power(&mut self, part: f64) -> f64 {
        10f64.powf(self.rng.gen_range(-1.0..=1.0) * self.spread * part)
    }

    fn matrix(&mut self, rows: usize, cols: usize) -> NumberMatrix {
        let shares = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.5, 0.5, 0.0], [0.0; 3]];
        let [by_row, by_col, by_entry] = *shares.choose(&mut self.rng).unwrap();
        let row_sizes: Vec<_> = (0..rows).map(|_| self.power(by_row)).collect();
        let col_sizes: Vec<_> = (0..cols).map(|_| self.power(by_col)).collect();
        let zeros = *[0.0, 0.0, 0.4].choose(&mut self.rng).unwrap();
        // Entries of one size and sign come closest to wrapping.
        let is_level = self.rng.gen_bool(0.2);
        let matrix = from_fn(rows, cols, |row, col| {
            let digits = if is_level { 0.999 } else { normal(&mut self.rng) };
            let entry = digits * row_sizes[row] * col_sizes[col] * self.power(by_entry);
            if self.rng.gen_bool(zeros) { 0.0 } else { entry }
        });
        // Zeros that were all rounded stand for numbers of which no digit is known.
        let has_entries = matrix.values().to_floats().iter().any(|&x| x != 0.0);
        if self.rng.gen_bool(0.2) && has_entries { matrix.into_rounded() } else { matrix }
    }

    fn options(&mut self) -> NumberOptions {
        let digits = self.rng.gen_bool(0.4).then(|| self.rng.gen_range(1..=14));
        NumberOptions { mode: NumberMode::Decimal, digits, tolerance: None }
    }
}

fn stacked(top: &NumberMatrix, bottom: &NumberMatrix) -> NumberMatrix {
    floats(top.cols(), &[top.values().to_floats(), bottom.values().to_floats()].concat())
}

#[test]
fn bounds_and_digits_are_true_after_any_operations_at_any_magnitude() {
    let mut with_digits = [0; 2];
    let mut with_limbs = 0;
    for seed in 0..1000 {
        let spread = [0.0, 2.0, 10.0, 200.0, 200.0, 300.0][seed % 6];
        let mut draws = Draws { rng: StdRng::seed_from_u64(seed as u64), spread };
        let field = ["16777213", "m31", "m61", "goldilocks", "bn254", "auto", "fit"][seed % 7];
        let [rows, cols] =
            [if seed % 11 == 0 { 60 } else { 9 }, 6].map(|end| draws.rng.gen_range(1..end));
        let mut matrix = draws.matrix(rows, cols);
        let standing = draws.options();
        let mut placed = match Placed::new(&matrix, field, standing) {
            Ok(placed) => placed,
            Err(_) if standing.digits.is_some() && field.parse::<Field>().is_ok() => continue,
            Err(error) => panic!("seed {seed}: {error}"),
        };
        println!("seed {seed}");
        for step in 0..5 {
            for direction in Direction::BOTH {
                let terms = if direction == Forward { matrix.cols() } else { matrix.rows() };
                let operand = draws.matrix(terms, 2);
                let options = if step == 0 { standing } else { draws.options() };
                match placed.checked(&matrix, direction, &operand, options) {
                    Ok((_, digits)) => {
                        with_digits[direction as usize] +=
                            usize::from(digits > 2 && spread > 100.0);
                        with_limbs += usize::from(placed.numbers.limbs(direction, options) > 1);
                    }
                    Err(Error::Numbers(NumberError::Overflow)) => assert!(spread > 100.0),
                    // What was promised on placing holds of A·x, unless its result can underflow.
                    Err(error) if step == 0 && direction == Forward => {
                        assert!(spread > 100.0, "{error}")
                    }
                    // A matrix that was placed for limbs may have no room for an operand in one piece.
                    Err(error) => assert!(options.digits.or(standing.digits).is_some(), "{error}"),
                }
            }
            match draws.rng.gen_range(0..6) {
                0 | 1 => {
                    let rows = draws.matrix(1 + step % 3, matrix.cols());
                    match placed.append(&rows, PLAIN) {
                        Ok(_) => matrix = stacked(&matrix, &rows),
                        Err(NumberError::FieldTooSmall(_)) if standing.digits.is_some() => {}
                        Err(error) => {
                            assert!(placed.numbers.held() == Held::WholeDecimals, "{error}")
                        }
                    }
                }
                2 | 3 if matrix.rows() > 1 => {
                    let mut rows: Vec<_> = (0..matrix.rows()).collect();
                    rows.shuffle(&mut draws.rng);
                    let gone = rows.split_off(draws.rng.gen_range(1..rows.len()));
                    placed.numbers.delete(&gone).unwrap();
                    rows.sort();
                    matrix = matrix.select_rows(&rows);
                }
                4 => {
                    placed = placed.transposed();
                    matrix = matrix.transposed();
                }
                _ => placed = placed.reshared(),
            }
            if step % 2 == 1 {
                let bytes = placed.numbers.to_bytes();
                placed.numbers = PlacedNumbers::from_bytes(placed.numbers.field(), &bytes).unwrap();
            }
        }
    }
    assert!(with_digits.iter().all(|&count| count > 60), "{with_digits:?} said anything");
    assert!(with_limbs > 50, "{with_limbs} had limbs");
}

#[test]
fn a_whole_product_has_the_digits_that_it_reports_and_that_were_asked_for() {
    let mut judged = 0;
    for seed in 0..150 {
        let spread = [0.0, 10.0, 200.0][seed % 3];
        let mut draws = Draws { rng: StdRng::seed_from_u64(seed as u64), spread };
        let [m, n, p] = [(); 3].map(|()| draws.rng.gen_range(1..6));
        let a = draws.matrix(m, n);
        let b = draws.matrix(n, p);
        let options = draws.options();
        let operands = Operands::with_options(&a, &b, options).unwrap();
        let field = [None, Some("m31")][usize::from(options.digits.is_none() && seed % 2 == 0)];
        let Ok((found, _)) = multiply(&operands, field) else {
            assert!(spread > 100.0, "seed {seed}");
            continue;
        };
        let request =
            Request { field: field.map(|name| name.parse().unwrap()), ..Request::default() };
        let scheme = Planner::default().scheme_for(&Choice::Planned(request), &operands).unwrap();
        let bounds = operands.embed(scheme.field()).unwrap().error_bounds();
        assert_true(&a, &b, &found, &bounds);
        assert!(bounds.digits().is_none() || bounds.digits() >= options.digits);
        judged += 1;
    }
    assert!(judged > 110);
}

#[test]
fn digits_pick_the_field_of_a_whole_product() {
    let mut rng = StdRng::seed_from_u64(3);
    let a = from_fn(5, 40, |_, _| normal(&mut rng));
    let b = from_fn(40, 3, |_, _| normal(&mut rng));
    let operands = |digits| Operands::with_options(&a, &b, demanding(digits));
    let bits = |digits, fit_field| {
        let choice = Choice::Planned(Request { fit_field, ..Request::default() });
        Planner::default().scheme_for(&choice, &operands(digits).unwrap()).unwrap().field().bits()
    };
    assert_eq!([bits(2, true), bits(4, true), bits(2, false), bits(12, false)], [24, 40, 61, 254]);
    let refusal = operands(12).unwrap().embed(Field::m61()).err().unwrap().explain(&TomlKeys);
    assert!(
        refusal.contains("fewer than were asked for") && refusal.contains("bn254"),
        "{refusal}"
    );
    assert_eq!(operands(15).err(), Some(NumberError::BadDigits.into()));
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(expected) {
        assert!((found / expected - 1.0).abs() < 1e-7, "{found} is not {expected}");
    }
}

#[test]
fn a_small_feature_keeps_its_digits_beside_a_large_one() {
    let stamps = [1.7e9, 0.25, 1.7e9, 0.5, 1.7e9, 0.75];
    let corner = [1000000000.5, 0.0, 0.3, 1.1, 0.7, 1.3, 0.2, 1.7];
    let tiny = [1.0, 1e-200, 2.0, 3e-200, 1.0, 2e-200];
    let product = |matrix: &[f64], direction, operand: &[f64]| {
        let matrix = floats(2, matrix);
        let placed = Placed::new(&matrix, "auto", PLAIN).unwrap();
        placed.checked(&matrix, direction, &floats(1, operand), PLAIN).unwrap()
    };
    for ((found, digits), expected) in [
        (product(&stamps, Transposed, &[1.0; 3]), &[5.1e9, 1.5][..]),
        (product(&stamps, Forward, &[0.0, 1.0]), &[0.25, 0.5, 0.75]),
        (product(&tiny, Transposed, &[1.0; 3]), &[4.0, 6e-200]),
    ] {
        assert_close(&found, expected);
        assert!(digits >= 8);
    }
    // The first row is too large for the others to keep their digits in one limb, and no field this
    // narrow can promise them.
    let y = [1.1, 1.3, 1.7, 1.9];
    assert_eq!(product(&corner, Transposed, &y).1, 0);
    let corner = floats(2, &corner);
    let placed = Placed::new(&corner, "auto", demanding(8)).unwrap();
    let (found, _) = placed.checked(&corner, Transposed, &floats(1, &y), demanding(8)).unwrap();
    assert_close(&found, &[1100000002.51, 6.87]);
}

#[test]
fn a_table_of_unlike_features_has_an_accurate_gram_matrix() {
    let mut rng = StdRng::seed_from_u64(4);
    let table =
        from_fn(200, 12, |_, col| (0.4 * normal(&mut rng)).exp() * 4f64.powi(col as i32 - 5));
    let placed = Placed::new(&table, "auto", PLAIN).unwrap();
    assert!(placed.checked(&table, Transposed, &table, PLAIN).unwrap().1 >= 7);
}

#[test]
fn scaling_columns_costs_a_dominant_one_less_than_a_digit() {
    let mut rng = StdRng::seed_from_u64(5);
    let matrix = from_fn(4, 3000, |_, col| normal(&mut rng) * if col == 0 { 1.0 } else { 1e-12 });
    let first = from_fn(3000, 1, |row, _| if row == 0 { 0.3 } else { 0.0 });
    let placed = Placed::new(&matrix, "auto", PLAIN).unwrap();
    // With rows scaled alone, each side has 30 bits, which is 9 digits.
    assert!(placed.checked(&matrix, Forward, &first, PLAIN).unwrap().1 >= 8);
}

#[test]
fn unit_vectors_have_two_digits_in_24_bits() {
    let mut rng = StdRng::seed_from_u64(6);
    let vectors = unit_vectors(&mut rng, 3000, 384);
    let mut placed = Placed::new(&vectors, "fit", demanding(2)).unwrap();
    assert_eq!(placed.numbers.field().bits(), 24);
    assert!(placed.numbers.to_bytes().len() <= 11 * 3000 + 42 * 384 + 52);
    assert_eq!(placed.append(&unit_vectors(&mut rng, 50, 384), demanding(2)), Ok(None));
    assert_eq!(placed.numbers.limbs(Forward, demanding(2)), 1);
    for size in [1.0, 1.3, 1.6, 1.9] {
        let query = from_fn(384, 1, |_, _| normal(&mut rng) * size);
        assert_eq!(placed.times(Forward, &query, demanding(2)).unwrap().1.digits(), Some(2));
    }
    let limbs = placed.numbers.limbs(Transposed, demanding(2));
    let weights = from_fn(3050, 1, |_, _| normal(&mut rng));
    assert!(limbs > 1 && placed.times(Transposed, &weights, demanding(2)).is_ok());
    // Workers see the limbs, and must learn nothing of a deletion.
    placed.numbers.delete(&Vec::from_iter(0..3000)).unwrap();
    assert_eq!(placed.numbers.limbs(Transposed, demanding(2)), limbs);
}

#[test]
fn a_column_too_long_for_entries_of_one_is_summed_in_parts() {
    let mut rng = StdRng::seed_from_u64(12);
    let mut draw = |rows, cols| from_fn(rows, cols, |_, _| rng.gen_range(0.9..1.0));
    let matrix = draw(6000, 2);
    let mut placed = Placed::new(&matrix, "fit", demanding(1)).unwrap();
    assert_eq!(placed.numbers.field().bits(), 16);
    // No column of ones could be sent whole.
    assert!(placed.residues.iter().step_by(2).sum::<u64>() > 1 << 15);
    placed.numbers.delete(&[0]).unwrap();
    placed.checked(&matrix.part(1..6000, 0..2), Transposed, &draw(5999, 2), demanding(1)).unwrap();
    let refusal = placed.times(Transposed, &draw(5999, 1), PLAIN).unwrap_err().explain(&TomlKeys);
    assert!(refusal.contains("sums of 5999 terms") && refusal.contains("m61"), "{refusal}");
}

#[test]
fn limbs_give_a_one_word_field_more_digits_than_half_its_bits() {
    let mut rng = StdRng::seed_from_u64(7);
    let decimals = from_fn(30, 20, |_, _| normal(&mut rng));
    let counts = integers(30, 20, (0..600).map(|_| rng.gen_range(-9_000_000..9_000_000)));
    for (matrix, digits) in [(&decimals, 13), (&counts, 14)] {
        let placed = Placed::new(matrix, "m61", demanding(digits)).unwrap();
        for (direction, terms) in [(Forward, 20), (Transposed, 30)] {
            assert!(placed.numbers.limbs(direction, demanding(digits)) > 1);
            let operand = from_fn(terms, 3, |_, _| normal(&mut rng));
            placed.checked(matrix, direction, &operand, demanding(digits)).unwrap();
        }
    }
    // An exact operand is sent as the same number of columns, and stays exact.
    let placed = Placed::new(&counts, "m61", demanding(14)).unwrap();
    let whole = integers(20, 2, -20..20);
    assert_eq!(placed.checked(&counts, Forward, &whole, demanding(14)).unwrap().1, u32::MAX);

    let coarse = Placed::new(&decimals, "m61", PLAIN).unwrap();
    let operand = from_fn(20, 1, |_, _| normal(&mut rng));
    let refusal = coarse.times(Forward, &operand, demanding(12)).unwrap_err().explain(&TomlKeys);
    assert!(
        refusal.contains("fewer than were asked for") && refusal.contains("bn254"),
        "{refusal}"
    );
    let refusal = Placed::new(&decimals, "m31", demanding(12)).err().unwrap().explain(&TomlKeys);
    assert!(refusal.contains("m61"), "{refusal}");
}

#[test]
fn a_tolerance_or_the_size_of_integers_picks_the_field() {
    let bits = |matrix: &NumberMatrix, field, tolerance| {
        let placed = Placed::new(matrix, field, NumberOptions { tolerance, ..PLAIN }).unwrap();
        if field != "m61" {
            let operand = from_fn(matrix.cols(), 1, |row, _| 0.999 - row as f64 / 7.0);
            placed
                .checked(matrix, Forward, &operand, NumberOptions { tolerance, ..PLAIN })
                .unwrap();
        }
        placed.numbers.field().bits()
    };
    let decimals = floats(2, &[0.1, 0.7, 0.3, 0.9]);
    assert_eq!(bits(&decimals, "auto", Some(1e-6)), 61);
    assert_eq!(bits(&decimals, "auto", Some(1e-13)), 254);
    assert_eq!(bits(&decimals, "m61", Some(1e-13)), 61);
    assert_eq!(bits(&decimals, "fit", Some(1e-2)), 24);
    assert_eq!(bits(&decimals, "fit", None), 61);
    assert_eq!(bits(&integers(2, 2, [100, -100, 3, 4]), "fit", None), 16);
    assert_eq!(bits(&integers(2, 2, [1 << 30, 2, 3, 4]), "fit", None), 64);
    assert_eq!(bits(&integers(2, 2, [1 << 30, 2, 3, 4]), "auto", None), 254);
}

#[test]
fn narrow_kinds_are_placed_as_their_wide_copies_are() {
    let mut rng = StdRng::seed_from_u64(8);
    let bytes = NumberMatrix::new(9, 7, Values::Int8((0..63).map(|_| rng.r#gen()).collect()));
    for narrow in [unit_vectors(&mut rng, 9, 7), bytes.unwrap()] {
        for field in ["m31", "bn254"] {
            let [narrow, wide] =
                [&narrow, &narrow.widened()].map(|m| Placed::new(m, field, PLAIN).unwrap());
            assert!(narrow.residues == wide.residues);
            assert!(narrow.numbers.to_bytes() == wide.numbers.to_bytes());
        }
    }
}

#[test]
fn the_survey_finds_every_refusal_and_where_it_is() {
    let refusal = |matrix: &NumberMatrix, mode, a_times_x| {
        let surveyor = Surveyor::new(3, 2, a_times_x, NumberOptions { mode, ..PLAIN }).unwrap();
        let field = Field::prime(65537).unwrap();
        surveyed(surveyor, matrix)
            .and_then(|survey| survey.in_field(field))
            .unwrap_err()
            .to_string()
    };
    let with = |entry| floats(2, &[1.0, 2.0, 3.0, 4.0, entry, 6.0]);
    for (entry, mode, cause) in [
        (f64::NAN, NumberMode::Auto, "NaN"),
        (f64::INFINITY, NumberMode::Decimal, "NaN"),
        (0.5, NumberMode::Integer, "not an integer"),
        (-1.0, NumberMode::Modular, "not a residue"),
        (65537.0, NumberMode::Modular, "not a residue"),
    ] {
        assert!(
            refusal(&with(entry), mode, Forward).contains(&format!("row 3, column 1: {cause}"))
        );
        assert!(
            refusal(&with(entry), mode, Transposed).contains(&format!("row 1, column 3: {cause}"))
        );
    }
    assert!(refusal(&with(40000.0), NumberMode::Auto, Forward).contains("might not fit"));
    let vast = integers(3, 2, vec![BigInt::from(10).pow(400); 6]);
    assert!(refusal(&vast, NumberMode::Auto, Forward).contains("no field is wide enough"));
    assert!(refusal(&vast, NumberMode::Decimal, Forward).contains("too large for a float"));

    // Floats cannot tell these two apart.
    let p = (1u64 << 61) - 1;
    let modular = NumberOptions { mode: NumberMode::Modular, ..PLAIN };
    let residues = Placed::new(&integers(2, 1, [p - 2, p - 1]), "m61", modular).unwrap();
    assert!(Placed::new(&integers(2, 1, [p - 1, p]), "m61", modular).is_err());
    let changed = residues.numbers.embed((&integers(1, 1, [p])).into(), 1, &mut [0]);
    assert_eq!(changed, Err(NumberError::SourceChanged));
}

#[test]
fn a_source_that_changed_since_its_survey_is_refused() {
    let row = [2.0, 0.5, 0.25, 1.0, 0.0, 0.1, 0.1, 0.1, 0.3];
    let placed = Placed::new(&floats(9, &row), "auto", PLAIN).unwrap();
    let embed = |row: &[f64]| placed.numbers.embed((&floats(9, row)).into(), 0, &mut [0; 9]);
    assert_eq!(embed(&row), Ok(()));
    for other in 1..9 {
        let mut swapped = row;
        swapped.swap(0, other);
        assert_eq!(embed(&swapped), Err(NumberError::SourceChanged));
        swapped = row;
        swapped[other] = f64::NAN;
        assert_eq!(embed(&swapped), Err(NumberError::SourceChanged));
    }
}

#[test]
fn rows_that_do_not_suit_are_refused_with_nothing_changed() {
    let refusal = |placed: &mut Placed, rows: &NumberMatrix, options| {
        let before = placed.numbers.to_bytes();
        let error = placed.append(rows, options).unwrap_err();
        assert!(placed.numbers.to_bytes() == before);
        error.to_string()
    };
    let mut whole = Placed::new(&integers(2, 2, 1..5), "65537", PLAIN).unwrap();
    assert!(refusal(&mut whole, &floats(2, &[1.0, 0.5]), PLAIN).contains("whole numbers only"));
    assert!(refusal(&mut whole, &integers(1, 2, [1, 40000]), PLAIN).contains("might not fit"));
    assert_eq!(whole.append(&floats(2, &[5.0, 30000.0]), PLAIN), Ok(None));
    assert!(whole.times(Forward, &integers(2, 1, [0, 2]), PLAIN).is_err());
    let (sums, _) = whole.times(Transposed, &integers(3, 1, [1; 3]), PLAIN).unwrap();
    assert_eq!(sums, integers(2, 1, [9, 30006]));

    let stamps = floats(2, &[1.7e9, 0.25, 1.7e9, 0.5]);
    let mut placed = Placed::new(&stamps, "auto", demanding(6)).unwrap();
    let outlier = floats(2, &[1.7e9, 0.4, 1.7e9, 5e3]);
    assert!(
        refusal(&mut placed, &outlier, demanding(6))
            .contains("fewer than the matrix was placed for")
    );
    let warning = placed.append(&outlier, PLAIN).unwrap();
    assert_eq!(warning, Some(DigitsLost { rows: 1, first_row: 1, digits: 4 }));
    let operand = floats(1, &[0.3, 0.7]);
    let (_, digits) =
        placed.checked(&stacked(&stamps, &outlier), Forward, &operand, PLAIN).unwrap();
    assert!((3..6).contains(&digits));
}

#[test]
fn deleted_rows_move_the_others_up() {
    let mut placed = Placed::new(&integers(8, 1, 10..18), "auto", PLAIN).unwrap();
    placed.numbers.delete(&[6, 1, 1, 2]).unwrap();
    placed.numbers.delete(&[0, 2]).unwrap();
    assert_eq!(placed.numbers.delete(&[0, 3]), Err(NumberError::NoSuchRow { row: 3, rows: 3 }));
    assert_eq!(placed.numbers.delete(&[0, 1, 2]), Err(NumberError::NoRowsLeft));
    let product = |direction, operand| placed.times(direction, &operand, PLAIN).unwrap().0;
    assert_eq!(product(Forward, integers(1, 1, [1])), integers(3, 1, [13, 15, 17]));
    assert_eq!(product(Transposed, integers(3, 1, [10000, 100, 1])), integers(1, 1, [131517]));
}

#[test]
fn digits_outlast_a_deletion_and_resharing_makes_them_tight() {
    let mut rng = StdRng::seed_from_u64(9);
    let matrix = from_fn(400, 5, |_, _| normal(&mut rng));
    let mut placed = Placed::new(&matrix, "auto", PLAIN).unwrap();
    let mut digits = |placed: &Placed, options| {
        let rest = matrix.part(400 - placed.numbers.rows()..400, 0..5);
        let operand = from_fn(rest.rows(), 1, |_, _| normal(&mut rng));
        placed.checked(&rest, Transposed, &operand, options).map(|(_, digits)| digits)
    };
    let before = digits(&placed, PLAIN).unwrap();
    placed.numbers.delete(&[0, 1, 2]).unwrap();
    assert_eq!(digits(&placed, PLAIN), Ok(before));
    placed.numbers.delete(&Vec::from_iter(0..200)).unwrap();
    assert!((4..before).contains(&digits(&placed, demanding(4)).unwrap()));
    let refusal = digits(&placed, demanding(8)).unwrap_err().explain(&TomlKeys);
    assert!(refusal.contains("reshare"), "{refusal}");
    assert!(digits(&placed.reshared(), demanding(8)).is_ok());
}

#[test]
fn fetched_numbers_are_the_same_in_any_field_and_either_way_round() {
    let mut draws = Draws { rng: StdRng::seed_from_u64(10), spread: 200.0 };
    let fetched = |placed: &Placed| placed.numbers.restore_rows(0, placed.stored());
    let whole = integers(3, 2, [-7, 0, 1 << 20, 4, -(1 << 25), 6]);
    let by_lines = from_fn(3, 3, |row, col| 1e90f64.powi(row as i32 - 1 - col as i32) / 3.0);
    assert_eq!(fetched(&Placed::new(&whole, "auto", PLAIN).unwrap()), whole);
    assert_eq!(fetched(&Placed::new(&by_lines, "bn254", PLAIN).unwrap()), by_lines);
    let rounded = fetched(&Placed::new(&by_lines, "m61", PLAIN).unwrap());
    assert_close(&rounded.values().to_floats(), &by_lines.values().to_floats());

    for matrix in (0..20).map(|_| draws.matrix(5, 4)).chain([whole]) {
        let mut placed = Placed::new(&matrix, "m61", PLAIN).unwrap();
        let first = fetched(&placed);
        assert_eq!(fetched(&placed.transposed()), first.transposed());
        assert!(placed.numbers.in_field(Field::prime(65537).unwrap()).is_err());
        for field in ["goldilocks", "bn254", "m61"].map(|name| name.parse::<Field>().unwrap()) {
            let mut residues = vec![0; matrix.rows() * matrix.cols() * field.width()];
            placed.numbers.move_residues(&placed.residues, field, &mut residues);
            placed = Placed { numbers: placed.numbers.in_field(field).unwrap(), residues };
            assert_eq!(fetched(&placed), first);
        }
    }
}

#[test]
fn a_log_of_appends_gives_the_same_numbers_and_damage_is_no_panic() {
    let mut draws = Draws { rng: StdRng::seed_from_u64(11), spread: 30.0 };
    let mut placed = Placed::new(&draws.matrix(4, 3), "m61", PLAIN).unwrap();
    let mut replayed = PlacedNumbers::from_bytes(Field::m61(), &placed.numbers.to_bytes()).unwrap();
    for top in [4, 6, 8] {
        placed.append(&draws.matrix(2, 3), PLAIN).unwrap();
        let record = placed.numbers.appended_bytes(top);
        assert_eq!(replayed.read_appended(&record), Some(()));
        assert_eq!(replayed.read_appended(&record), None);
        placed.numbers.delete(&[1]).unwrap();
        replayed.delete(&[1]).unwrap();
    }
    let bytes = placed.numbers.to_bytes();
    assert!(replayed.to_bytes() == bytes);

    for at in 0..bytes.len() {
        assert!(PlacedNumbers::from_bytes(Field::m61(), &bytes[..at]).is_none());
        for flipped in [0x01, 0x40, 0xff] {
            let mut damaged = bytes.to_vec();
            damaged[at] ^= flipped;
            let Some(numbers) = PlacedNumbers::from_bytes(Field::m61(), &damaged) else { continue };
            let damaged = Placed { numbers, residues: placed.residues.clone() };
            let _ = damaged.times(Forward, &draws.matrix(3, 1), demanding(3));
            let _ = damaged.times(Transposed, &draws.matrix(7, 1), PLAIN);
        }
    }
}

/// A matrix of decimals as version 1 of the handle has it: each row is scaled to the square root of
/// the room, and the columns are not scaled.
fn as_version_1(matrix: &NumberMatrix) -> Placed {
    let modulus = (1i64 << 61) - 1;
    let mut exponents = vec![];
    let mut scaled = vec![];
    for row in matrix.values().to_floats().chunks(matrix.cols()) {
        let norm = row.iter().fold(0.0, |norm: f64, x| norm.hypot(*x));
        let exponent = (29.999 - norm.log2()).floor().min(1000.0) as i32;
        exponents.push(exponent as u64);
        scaled.extend(
            row.iter().map(|x| x * 2f64.powi(exponent / 2) * 2f64.powi(exponent - exponent / 2)),
        );
    }
    let by_columns = floats(matrix.cols(), &scaled).transposed().values().to_floats().into_owned();
    let lines = scaled.chunks(matrix.cols()).chain(by_columns.chunks(matrix.rows()));
    let sizes = lines
        .flat_map(|line| [line.iter().map(|x| x.abs()).sum(), line.iter().map(|x| x * x).sum()]);
    let largest = scaled.iter().fold(0.0, |largest: f64, x| largest.max(x.abs()));
    let words: Vec<_> =
        exponents.into_iter().chain(sizes.chain([largest]).map(f64::to_bits)).collect();
    let numbers = PlacedNumbers::from_version_1(
        Held::Decimals,
        Field::m61(),
        matrix.rows(),
        matrix.cols(),
        &words,
    );
    let residues = scaled.iter().map(|x| (x.round_ties_even() as i64).rem_euclid(modulus) as u64);
    Placed { numbers: numbers.unwrap(), residues: residues.collect() }
}

#[test]
fn handles_of_version_1_have_true_reports() {
    for seed in 0..150 {
        let spread = [0.0, 5.0, 200.0][seed % 3];
        let mut draws = Draws { rng: StdRng::seed_from_u64(seed as u64), spread };
        let mut matrix = draws.matrix(6, 3);
        let mut placed = as_version_1(&matrix);
        if seed % 2 == 0 {
            let rows = draws.matrix(2, 3);
            placed.append(&rows, PLAIN).unwrap();
            matrix = stacked(&matrix, &rows);
        }
        for (direction, terms) in [(Forward, 3), (Transposed, matrix.rows())] {
            match placed.checked(&matrix, direction, &draws.matrix(terms, 2), PLAIN) {
                Ok((_, digits)) => assert!(spread > 0.0 || digits >= 7, "seed {seed}: {digits}"),
                Err(error) => assert_eq!(error, NumberError::Overflow.into()),
            }
        }
    }
    let stamps = floats(2, &[1.7e9, 0.25, 1.7e9, 0.5, 1.7e9, 0.75]);
    let lost = as_version_1(&stamps).checked(&stamps, Transposed, &floats(1, &[1.0; 3]), PLAIN);
    assert_eq!(lost, Ok((vec![5.1e9, 0.0], 0)));
}
