//! Lines that can be read in two ways are read rightly or warned of, and plain data is left alone.

use sdmm_formats::matrix_files::{Doubt, Presence, ReadOptions};

use crate::support::*;

fn with_header(header: Presence) -> ReadOptions {
    ReadOptions { header, ..Default::default() }
}

fn with_header_rows(count: usize) -> ReadOptions {
    ReadOptions { header_rows: Some(count), ..Default::default() }
}

#[test]
fn a_header_of_numbers_draws_a_warning_whose_flags_settle_it() {
    let whole = || signed(2, &[1, 2, 3, 4]);
    let halves = || floats(2, &[1.5, 2.5, 3.5, 4.5]);
    let spectra = || floats(2, &[0.1, 0.5, 0.2, 0.3, 0.7, 0.4]);
    for (text, expected) in [
        ("user,11,25 / al,1,2 / bo,3,4", whole()),
        ("user\t25\t11 / bo\t1\t2 / al\t3\t4", whole()),
        ("\"movieId\",2,3 / \"up\",1,2 / \"it\",3,4", whole()),
        ("kunde,2,3 / al,1,2 / bo,3,4", whole()),
        ("agent,101,205 / zo,1,2 / bo,3,4", whole()),
        ("when,2,3 / 2024-01-01,1,2 / 2024-01-02,3,4", whole()),
        ("user,11 / al,1 / bo,3", signed(2, &[1, 3])),
        ("plant,7,3 / fern,1.5,2.5 / ash,3.5,4.5", halves()),
        ("sample,400,410,420 / s1,0.1,0.5,0.2 / s2,0.3,0.7,0.4", spectra()),
        ("nm;400,5;401,0;401,5 / b;0,1;0,5;0,2 / a;0,3;0,7;0,4", spectra()),
        ("400,410,420 / 0.1,0.5,0.2 / 0.3,0.7,0.4", spectra()),
        ("1 2 3 / 0.1 0.5 0.2 / 0.3 0.7 0.4", spectra()),
        ("2020,2021 / 1,2 / 3,4", whole()),
        ("2020.0,2021.0 / 1,2 / 3,4", whole()),
        ("0,1 / 1.5,2.5 / 3.5,4.5", halves()),
        ("0,1,2 / 1.5,3.5,1 / 2.5,4.5,0", floats(2, &[1.5, 3.5, 1.0, 2.5, 4.5, 0.0])),
        ("0,1,2 / 1.5,3.5,1e-05", floats(1, &[1.5, 3.5, 1e-5])),
        ("0 / 1.5 / 2.5", floats(2, &[1.5, 2.5])),
        ("0,1,2 / 52,-7,13 / 8,90,4", signed(2, &[52, -7, 13, 8, 90, 4])),
    ] {
        let text = lines(text);
        let as_data = accepted(&text);
        assert_eq!(as_data.doubts, [Doubt::NumberHeader { line: 1 }], "{text:?}");
        assert_eq!(as_data.matrix.rows(), expected.rows() + 1, "{text:?}");
        for (header, expected) in [(Presence::Yes, expected), (Presence::No, as_data.matrix)] {
            let file = read_with(&text, &with_header(header)).unwrap();
            assert_eq!((file.matrix, file.doubts), (expected, vec![]), "{text:?}");
        }
    }
    let warning = Doubt::NumberHeader { line: 3 }.explain(&Flags, Some(sdmm_schemes::Side::B));
    assert!(warning.contains("line 3") && warning.contains("--header-b yes"), "{warning}");
}

#[test]
fn years_below_spanning_names_are_a_second_row_of_the_header() {
    for text in [
        "sales,sales / 2023,2024 / 1,2 / 3,4",
        ",sales,sales / ,2023,2024 / a,1,2 / b,3,4",
        ",sales,sales / ,2023,2024 / 0,1,2 / 1,3,4",
        "kind,sales,sales / year,2023,2024 / shop,, / a,1,2 / b,3,4",
        "shop,sales, / ,2023,2024 / a,1,2 / b,3,4",
    ] {
        let file = accepted(lines(text));
        assert_eq!(file.matrix, signed(2, &[1, 2, 3, 4]), "{text:?}");
        assert_eq!(file.labels.cols, names(&["sales 2023", "sales 2024"]), "{text:?}");
        assert_eq!(file.doubts, [Doubt::TakenAsHeaderLevel { line: 2, header_rows: 2 }]);
    }
    let as_data = read_with(lines("x,x / 2023,2024 / 1,2"), &with_header_rows(1)).unwrap();
    assert_eq!((as_data.matrix, as_data.doubts), (signed(2, &[2023, 2024, 1, 2]), vec![]));
    assert_eq!(accepted(lines("year,year / 2023,2024 / 1999,2001")).matrix.rows(), 2);
}

#[test]
fn another_second_row_draws_a_warning_whose_flag_settles_it() {
    for text in [
        "dose,dose / 10,20 / 1,2 / 3,4",
        "q,q / 0.25,0.75 / 1,2 / 3,4",
        "sales,cost / 2023,2023 / 1,2 / 3,4",
        ",sales,cost / ,7,7 / a,1,2 / b,3,4",
    ] {
        let text = lines(text);
        let as_data = accepted(&text);
        assert_eq!(as_data.doubts, [Doubt::HeaderLevel { line: 2, header_rows: 2 }], "{text:?}");
        assert_eq!(as_data.matrix.rows(), 3);
        let file = read_with(&text, &with_header_rows(2)).unwrap();
        assert_eq!((file.matrix, file.doubts), (signed(2, &[1, 2, 3, 4]), vec![]), "{text:?}");
    }
    let mixed = lines("sales,sales / 2023,all / 1,2 / 3,4");
    assert_refused(&mixed, "--header-rows 2");
    assert_eq!(read_with(&mixed, &with_header_rows(2)).unwrap().matrix, signed(2, &[1, 2, 3, 4]));
    assert_refused_with(&mixed, &with_header_rows(usize::MAX), "no numbers");
}

#[test]
fn a_stray_quote_swallows_no_row() {
    for text in [
        "a 1 / \"b 2 / c 3 / d\" 4 / e 5",
        "a 1 / \" 2 / c 3 / \" 4 / e 5",
        "a\t1 / \"b\t2 / c\t3 / d\t4 / e\t5",
        "a 1 / \"b 2 / c 3 / \"d 4 / e 5",
    ] {
        let file = accepted(lines(text));
        assert_eq!(file.matrix, signed(5, &[1, 2, 3, 4, 5]), "{text:?}");
        assert_eq!(file.doubts, [Doubt::StrayQuote { line: 2 }], "{text:?}");
    }
    let selection = sdmm_formats::matrix_files::Selection::Only(vec!["n".into()]);
    let options = ReadOptions { selection, ..Default::default() };
    let titles = read_with(lines("n,title / 1,\"Up / 2,Big / 3,It"), &options).unwrap();
    assert_eq!(titles.matrix, signed(3, &[1, 2, 3]));

    let two_lines = read_with(lines("n,title / 1,\"Up, / and away\" / 3,It"), &options).unwrap();
    assert_eq!((two_lines.matrix, two_lines.doubts), (signed(2, &[1, 3]), vec![]));
    let quotes = |quotes| ReadOptions { quotes, ..Default::default() };
    let flats = lines("a 1 / \"Flat 2 / north\" 3");
    assert_eq!(read_with(&flats, &quotes(Presence::Yes)).unwrap().matrix, signed(2, &[1, 3]));
    let literal = read_with(&flats, &quotes(Presence::No)).unwrap();
    assert_eq!((literal.matrix, literal.doubts), (signed(3, &[1, 2, 3]), vec![]));
}

#[test]
fn valid_quotes_around_what_could_be_rows_are_believed_with_a_warning() {
    let quotes = |quotes| ReadOptions { quotes, ..Default::default() };
    for text in [
        "addr,n / \"Main St, 12 / Berlin\",3 / b,4",
        "\"addr\",\"n\" / \"Main St, 12 / Berlin\",3 / \"b\",4",
        "addr;n / \"Main St; 12 / Floor; 2 / Berlin\";3 / b;4",
        "addr\tn / \"Main St\t12 / Berlin\"\t3 / b\t4",
        "addr n / \"Flat 12 / Berlin\" 3 / b 4",
        "\"n\" / \"Flat 12 / Floor 2 / Berlin\" 3 / \"b\" 4",
    ] {
        for text in [lines(text), text.replace(" / ", "\r\n")] {
            let file = accepted(&text);
            assert_eq!(file.matrix, signed(2, &[3, 4]), "{text:?}");
            assert_eq!(file.doubts, [Doubt::JoinedRows { line: 2 }], "{text:?}");
            let settled = read_with(&text, &quotes(Presence::Yes)).unwrap();
            assert_eq!((settled.matrix, settled.doubts), (file.matrix, vec![]), "{text:?}");
        }
    }
    let words = lines("a,1 / \"b,2 / c,3 / d\",4 / e,5");
    assert_eq!(accepted(&words).doubts, [Doubt::JoinedRows { line: 2 }]);
    let file = read_with(&words, &quotes(Presence::No)).unwrap();
    assert_eq!((file.matrix, file.doubts), (signed(5, &[1, 2, 3, 4, 5]), vec![]));
}

#[test]
fn plain_data_draws_no_warning() {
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
        "x,y / 1,2 / 3,4",
    ] {
        assert_eq!(accepted(lines(text)).doubts, [], "{text:?}");
    }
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
        let file =
            sdmm_formats::matrix_files::parse("a".as_ref(), text.as_bytes(), &Default::default());
        warned.extend(file.is_ok_and(|file| !file.doubts.is_empty()).then_some(text));
    }
    assert_eq!(warned, [""; 0]);
}
