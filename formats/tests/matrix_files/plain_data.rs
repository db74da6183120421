//! Plain data draws no warning, whether it is made up or random.

use sdmm_formats::matrix_files::{ReadOptions, Selection, parse};

use crate::support::*;

fn is_warned_of(text: &str, options: &ReadOptions) -> bool {
    parse("a".as_ref(), text.as_bytes(), options).is_ok_and(|file| !file.doubts.is_empty())
}

#[test]
fn tables_that_people_make_up_draw_no_warning() {
    for text in [
        "1,2,3 / 4,5,6 / 7,8,9",
        "10,20,30 / 40,50,60 / 41,51,61",
        "0,1,2,3,4,5 / 1,0,1,2,3,4 / 2,1,0,1,2,3",
        "0,1 / 0,900 / 1,5",
        "0 / 0.5 / 1 / 1.5",
        "0.0,1.0 / 1.5,2.5",
        "1,2 / 3.5,4.5",
        "2020,2021 / 2019,2030",
        "a,1,2 / b,3,4 / c,5,6",
        "r1,1,2,3 / r2,4,5,6",
        "the 0.1 0.2 / of 0.3 0.4 / to 0.5 0.6",
        "year,sales / 2023,2024 / 2024,5",
        "mean,0.1,0.2 / s1,0.5,0.3 / s2,0.4,0.25 / s3,0.2,0.7",
        "blank,0.1,0.2 / s1,0.5,0.3 / s2,0.4,0.25 / s3,0.2,0.7",
        "total,9,7 / s1,5,3 / s2,4,4",
        "1,2,3 / 4,5,6 / 7,8,10",
        "0,1,2 / 3,4,5 / 6,7,9",
        "ash,1,2,3 / elm,4,5,6 / oak,7,8,10",
        "0,0,0,0 / 0.1,0.2,0.3,0.4 / 0.2,0.4,0.6,0.8",
        "2021,2021,2022 / 2020,2022,2022",
        "x,y / 1,2 / 3,4",
    ] {
        assert_eq!(accepted(lines(text)).doubts, [], "{text:?}");
    }
}

#[test]
fn random_numbers_draw_no_warning() {
    let mut below = generator(7);
    let mut warned = vec![];
    for case in 0..6000 {
        let bound = [2, 10, 100, 3000, 1_000_000][below(5)];
        let style = below(4);
        let cols = 1 + below(8);
        let mut text = String::new();
        if case % 3 == 1 {
            text = (0..cols).map(|col| format!("x{col}")).collect::<Vec<_>>().join(",") + "\n";
        }
        for row in 0..2 + below(12) {
            let mut cell = |_| match (style, below(bound) as f64) {
                (0, x) => format!("{x}"),
                (1, x) => format!("{}", x - (bound / 2) as f64),
                (2, x) => format!("{:.3}", x / 7.0),
                (_, x) => format!("{:e}", x / 7.0),
            };
            let label = if case % 3 == 2 { format!("row{row},") } else { String::new() };
            text += &(label + &(0..cols).map(&mut cell).collect::<Vec<_>>().join(",") + "\n");
        }
        warned.extend(is_warned_of(&text, &ReadOptions::default()).then_some(text));
    }
    assert_eq!(warned, [""; 0]);
}

/// Bits, ratings, digits and years, bare or with a header, labels or a column of classes.
#[test]
fn random_small_integers_and_years_draw_no_warning() {
    let ranges = [(0, 2), (0, 3), (1, 5), (0, 10), (2019, 4), (1950, 75)];
    let mut below = generator(11);
    let mut warned = vec![];
    for case in 0..6000 {
        let (least, choices) = ranges[below(ranges.len())];
        let cols = 1 + below(12);
        let mut text = String::new();
        let mut options = ReadOptions::default();
        if case % 5 == 1 {
            text = (0..cols).map(|col| format!("x{col}")).collect::<Vec<_>>().join(",") + "\n";
        }
        for row in 0..2 + below(30) {
            let mut cells: Vec<_> =
                (0..cols).map(|_| (least + below(choices)).to_string()).collect();
            match case % 5 {
                2 => cells.insert(0, format!("row{row}")),
                3 => cells.insert(0, (0..5).map(|_| char::from(b'a' + below(26) as u8)).collect()),
                4 => {
                    cells.push(["cat", "dog", "fox"][below(3)].into());
                    options.selection = Selection::Without(vec![cells.len().to_string()]);
                }
                _ => {}
            }
            text += &(cells.join(",") + "\n");
        }
        warned.extend(is_warned_of(&text, &options).then_some(text));
    }
    assert_eq!(warned, [""; 0]);
}
