//! Lines that can be read in two ways are read rightly or warned of.

use sdmm_formats::matrix_files::{Doubt, Presence, ReadOptions, Selection};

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
        (
            "cut,1,2,3 / fair,3,1,2 / good,2,5,1 / ideal,4,0,2",
            signed(3, &[3, 1, 2, 2, 5, 1, 4, 0, 2]),
        ),
        ("0,1,2 / 1,1,1 / 0,1,0 / 0,0,1", signed(3, &[1, 1, 1, 0, 1, 0, 0, 0, 1])),
        ("2022,2020,2021 / 0.1,0.5,0.2 / 0.3,0.7,0.4", spectra()),
        ("dose,0.1,0.5 / s1,0.25,0.75 / s2,0.55,0.15", floats(2, &[0.25, 0.75, 0.55, 0.15])),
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
        "price,price / 1999,2050 / 1,2 / 3,4",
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
        "a\t1 / \"b\t2 / c\t3 / d\"\t4 / e\t5",
        "a 1 / \"b 2 / c 3 / \"d 4 / e 5",
    ] {
        let file = accepted(lines(text));
        assert_eq!(file.matrix, signed(5, &[1, 2, 3, 4, 5]), "{text:?}");
        assert_eq!(file.doubts, [Doubt::StrayQuote { line: 2 }], "{text:?}");
    }
    let selection = Selection::Only(vec!["n".into()]);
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
fn prices_that_could_be_years_stay_data() {
    for (text, second) in [("price,price / 1999,2050", 2050), ("price,price / 1999,2000", 2000)] {
        let file = accepted(lines(&format!("{text} / 899,950 / 120,130")));
        assert_eq!(file.matrix, signed(3, &[1999, second, 899, 950, 120, 130]));
        assert_eq!(file.doubts, [Doubt::HeaderLevel { line: 2, header_rows: 2 }]);
    }
    let taken = Doubt::TakenAsHeaderLevel { line: 2, header_rows: 2 }.explain(&Flags, None);
    assert!(taken.starts_with("warning: took line 2") && taken.contains("--header-rows 1"));
}

fn without(name: &str, header: Presence) -> ReadOptions {
    ReadOptions { selection: Selection::Without(vec![name.into()]), ..with_header(header) }
}

#[test]
fn a_header_of_numbers_is_seen_beside_a_column_of_words() {
    let spectra = || floats(2, &[0.1, 0.5, 0.2, 0.3, 0.1, 0.4]);
    let counts = || signed(2, &[5, 3, 2, 2, 3, 1]);
    let answers = format!("3,5,9,outcome{}", " / 4,8,2,yes / 6,1,7,no".repeat(10));
    for (text, number, name, expected) in [
        ("400,410,420,class / 0.1,0.5,0.2,a / 0.3,0.1,0.4,b", "4", "class", spectra()),
        ("0,1,2,label / 0.1,0.5,0.2,a / 0.3,0.1,0.4,b", "4", "label", spectra()),
        ("0,1,2,label / 5,3,2,a / 2,3,1,b", "4", "label", counts()),
        ("400,y,410,420 / 0.1,a,0.5,0.2 / 0.3,b,0.1,0.4", "2", "y", spectra()),
        ("region,user,1,3,6 / N,al,0.1,0.5,0.2 / S,bo,0.3,0.1,0.4", "2", "user", spectra()),
        ("region,user,1,2,3 / N,al,5,3,2 / S,bo,2,3,1", "2", "user", counts()),
        ("sample,class,400,410,420 / s1,a,0.1,0.5,0.2 / s2,b,0.3,0.1,0.4", "2", "class", spectra()),
        (&answers, "4", "outcome", signed(20, &[4, 8, 2, 6, 1, 7].repeat(10))),
    ] {
        let text = lines(text);
        assert_refused(&text, "line 1: ambiguous: this row may be a header");
        assert_refused_with(&text, &with_header(Presence::Yes), &format!("--drop {name}"));
        let file = read_with(&text, &without(name, Presence::Yes)).unwrap();
        assert_eq!((file.matrix, file.doubts), (expected, vec![]), "{text:?}");
        let as_data = read_with(&text, &without(number, Presence::Auto)).unwrap();
        assert_eq!(as_data.doubts, [Doubt::NumberHeader { line: 1 }], "{text:?}");
    }
    // Once there is a header, `2` is a name, and must not stay in the advice.
    let numbered = lines("region,user,1,2,3 / N,al,5,3,2 / S,bo,2,3,1");
    assert_refused_with(numbered, &without("2", Presence::Yes), "--drop user");
    let levels = lines("sales,sales,kind / 2023,2024,all / 1,2,a / 3,4,b");
    let file = read_with(levels, &without("kind", Presence::Auto)).unwrap();
    assert_eq!(file.doubts, [Doubt::HeaderLevel { line: 2, header_rows: 2 }]);
}

#[test]
fn repeated_numbers_may_be_a_header_of_one_row_or_two() {
    let expected = floats(2, &[0.5, 0.3, 0.4, 0.1, 0.2, 0.2, 0.7, 0.1]);
    let bare = "0.5,0.3,0.4,0.1 / 0.2,0.2,0.7,0.1";
    let labelled = "al,0.5,0.3,0.4,0.1 / bo,0.2,0.2,0.7,0.1";
    let [one, two] = [Doubt::NumberHeader { line: 1 }, Doubt::TwoNumberHeaders { line: 1 }];
    for (header, data, doubt, count) in [
        ("2021,2021,2022,2022 / 1,2,1,2", bare, two, 2),
        ("year,2021,2021,2022,2022 / month,1,2,1,2", labelled, two, 2),
        ("10,10,20,20 / 1,2,1,2", bare, two, 2),
        ("1,1,2,2 / 2021,2022,2021,2022", bare, two, 2),
        ("2021,2021,2022,2022", bare, one, 1),
        ("year,2021,2022,2021,2022", labelled, one, 1),
    ] {
        let text = lines(&format!("{header} / {data}"));
        assert_eq!(accepted(&text).doubts, [doubt], "{text:?}");
        let file = read_with(&text, &with_header_rows(count)).unwrap();
        assert_eq!((&file.matrix, file.doubts), (&expected, vec![]), "{text:?}");
    }
    assert!(two.explain(&Flags, None).contains("--header-rows 2 if both are"));
}

#[test]
fn column_numbers_above_small_integers_draw_a_warning() {
    let mut below = generator(3);
    for (least, choices, widths) in [(0, 2, 3..14), (1, 5, 2..14)] {
        for cols in widths {
            let mut text = (0..cols).map(|col| col.to_string()).collect::<Vec<_>>().join(",");
            for _ in 0..30 {
                let cells: Vec<_> =
                    (0..cols).map(|_| (least + below(choices)).to_string()).collect();
                text += &format!("\n{}", cells.join(","));
            }
            assert_eq!(accepted(&text).doubts, [Doubt::NumberHeader { line: 1 }], "{text:?}");
        }
    }
}

#[test]
fn the_row_that_names_an_index_is_not_to_be_filled_in() {
    let expected = signed(2, &[1, 2, 3, 4, 5, 6, 7, 8]);
    let data = ["al,1,2,3,4 / bo,5,6,7,8", "101,1,2,3,4 / 205,5,6,7,8"];
    for data in data {
        let text = lines(&format!(",cost,cost,sales,sales / movieId,1,3,1,3 / user,,,, / {data}"));
        let file = accepted(&text);
        assert_eq!(file.matrix, expected);
        assert_eq!(file.doubts, [Doubt::TakenAsHeaderLevel { line: 2, header_rows: 2 }]);
        for (header, count) in [
            ("year,2021,2021,2022,2022 / month,1,2,1,2", 2),
            (",cost,cost,sales,sales / region,N,S,N,S", 2),
            (",cost,cost,cost,cost / year,2021,2021,2022,2022 / month,1,2,1,2", 3),
        ] {
            let text = lines(&format!("{header} / user,,,, / {data}"));
            assert_refused(&text, &format!("--header-rows {count} if the rows above"));
            for count in [count, count + 1] {
                let file = read_with(&text, &with_header_rows(count)).unwrap();
                assert_eq!((&file.matrix, file.doubts), (&expected, vec![]), "{text:?}");
            }
        }
    }
    assert_refused(lines("id,x,y / a,1,2 / b,, / c,3,4"), "line 3, column 2: the cell is empty");
}

#[test]
fn ids_below_a_header_of_numbers_are_not_multiplied_in_silence() {
    let text = lines("uid,2021,2022 / 101,5,6 / 205,7,8");
    assert_refused(&text, "--header yes --labels yes if");
    let file = read_with(&text, &with_header(Presence::Yes)).unwrap();
    assert_eq!(file.doubts, [Doubt::NumberLabels { line: 1, column: 1 }]);
    for (labels, expected) in [
        (Presence::Yes, signed(2, &[5, 6, 7, 8])),
        (Presence::No, signed(2, &[101, 5, 6, 205, 7, 8])),
    ] {
        let file = read_with(&text, &ReadOptions { labels, ..with_header(Presence::Yes) }).unwrap();
        assert_eq!((file.matrix, file.doubts), (expected, vec![]));
    }
}

#[test]
fn dashes_are_units_only_where_they_cannot_be_missing_values() {
    for text in [
        "name,x,y / ,-,- / a,1,2 / b,3,4",
        ",x,y / ,-,- / 0,1,2 / 1,3,4",
        "name,x,y / unit,kg,- / a,1,2 / b,3,4",
        "x,y / -,kg / 1,2 / 3,4",
    ] {
        let file = accepted(lines(text));
        assert_eq!((file.matrix, file.doubts), (signed(2, &[1, 2, 3, 4]), vec![]), "{text:?}");
        assert_eq!(file.labels.cols, names(&["x", "y"]), "{text:?}");
    }
    let numbered = lines("sample,400,410 / ,-,- / a,1,2 / b,3,4");
    let file = read_with(numbered, &with_header(Presence::Yes)).unwrap();
    assert_eq!(file.matrix, signed(2, &[1, 2, 3, 4]));
    for text in [
        "name,x,y / a,-,- / b,3,4",
        "x,y / -,- / 3,4",
        ",x,y / ,-,- / ,3,4",
        "n,x,y / a,1,2 / ,-,- / b,3,4",
    ] {
        assert!(read_with(lines(text), &ReadOptions::default()).is_err(), "{text:?}");
    }
}

#[test]
fn a_last_row_of_totals_is_kept_with_a_note() {
    for (label, is_noted) in [("Total", true), ("All", true), ("cy", false)] {
        let file = accepted(lines(&format!("user,x,y / al,1,2 / bo,3,4 / {label},4,6")));
        assert_eq!(file.notes.iter().any(|note| note.contains("suggests a summary")), is_noted);
    }
}
