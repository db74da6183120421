use sdmm_formats::matrix_files::{DecimalMark, Labels, Presence, ReadOptions};

use crate::support::*;

#[test]
fn clean_files_need_no_flags_and_get_no_notes() {
    for (text, expected) in [
        ("1,2\n3,4", signed(2, &[1, 2, 3, 4])),
        ("0,1\n1,0\n", signed(2, &[0, 1, 1, 0])),
        ("0,1,2\n3,4,5", signed(2, &[0, 1, 2, 3, 4, 5])),
        ("1,234\n5,6", signed(2, &[1, 234, 5, 6])),
        ("12,345\n67,890", signed(2, &[12, 345, 67, 890])),
        ("1,234,567", signed(1, &[1, 234, 567])),
        ("-3", signed(1, &[-3])),
        ("1\n2\n", signed(2, &[1, 2])),
        ("1.234\t2.345", floats(1, &[1.234, 2.345])),
        ("1.234,2.345", floats(1, &[1.234, 2.345])),
        ("  1   2\r\n 3\t4 \r\n", signed(2, &[1, 2, 3, 4])),
        ("1,\t2\r3,\t4", signed(2, &[1, 2, 3, 4])),
        ("\"1\" , \" 2\"\n3 ,4", signed(2, &[1, 2, 3, 4])),
    ] {
        let file = accepted(text);
        assert_eq!(file.matrix, expected, "{text:?}");
        assert!(file.notes.is_empty() && file.labels == Labels::default(), "{text:?}");
    }
}

#[test]
fn saved_files_give_the_clean_result_and_say_what_was_skipped() {
    for (text, note) in [
        ("\u{FEFF}1234.5,-2\n3,4", "byte-order mark"),
        ("1234,5;−2\n3;4", "decimal mark"),
        ("1234,5 -2\n3 4", "decimal mark"),
        ("1.234,5;-2\n3;4", "thousands"),
        ("1\u{A0}234,5\t-2\n3\t4", "thousands"),
        ("\"1,234.5\",-2\n3,4", "thousands"),
        ("sep=|\n1234.5|-2\n3|4", "names the delimiter"),
        ("# a, \"b\n1234.5,-2\n% c\n3,4", "2 comments"),
        ("1234.5,-2\n\n,\n3,4\n \n", "3 blank rows"),
        ("1234.5,-2,\n3,4,\n", "trailing separator"),
        (",1234.5,-2\n,3,4\n", "empty column"),
        ("Results\n1234.5,-2\n3,4", "line 1, a title"),
        ("Results for 2024\n1234.5 -2\n3 4", "line 1, a title"),
        ("Results,\nx,y\n1234.5,-2\n3,4", "line 2 as the header"),
        ("Year,2024\n\nname,x,y\na,1234.5,-2\nb,3,4", "line 3 as the header"),
        ("Sales, by year\nx,y\n1234.5,-2\n3,4", "line 2 as the header"),
        ("x,y\nkg,m\n1234.5,-2\n3,4", "second row"),
        ("2024-01-01,1234.5,-2\n2024-01-02,3,4", "row labels"),
        (",x,y\n0,1234.5,-2\n1,3,4", "row labels"),
        (",0,1\na,1234.5,-2\nb,3,4", "header"),
        ("\"x\" \"y\"\n\"1\" 1234.5 -2\n\"2\" 3 4", "row labels"),
    ] {
        let file = accepted(text);
        assert_eq!(file.matrix, floats(2, &[1234.5, -2.0, 3.0, 4.0]), "{text:?}");
        assert!(file.notes.iter().any(|line| line.contains(note)), "{text:?}: {:?}", file.notes);
    }
}

#[test]
fn labels_survive_quotes_and_encodings() {
    let text = "name,\"x, \"\"é\"\"\",y\r\n\"a\nb\",1,2\r\nc,3,4\r\n";
    let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let marked =
        [0xFEFF].into_iter().chain(text.encode_utf16()).flat_map(u16::to_be_bytes).collect();
    let latin = text.chars().map(|c| c as u8).collect();
    for bytes in [text.into(), little, marked, latin] {
        let file = accepted(bytes);
        assert_eq!(file.matrix, signed(2, &[1, 2, 3, 4]));
        assert_eq!(file.labels.cols, names(&["x, \"é\"", "y"]));
        assert_eq!(file.labels.rows, names(&["a\nb", "c"]));
    }
    let cyrillic = ReadOptions { encoding: Some("cp1251".into()), ..Default::default() };
    assert_eq!(read_with(b"\xE4\xE0\n1", &cyrillic).unwrap().labels.cols, names(&["да"]));
}

#[test]
fn damage_is_refused_at_its_place() {
    for (text, expected) in [
        ("", "no numbers"),
        ("x,y\n", "no numbers"),
        ("oops,2\n3,4", "line 1, column 1: the cell is not a number"),
        ("1,oops\n3,4", "line 1, column 2: the cell is not a number"),
        ("oops,2,3", "line 1, column 1"),
        ("1,2\noops,4\n5,6", "line 2, column 1"),
        ("a,2\nb,4\n5,6", "line 3, column 1: the first column mixes"),
        ("x\noops\n1", "line 2, column 1"),
        ("name,x\na,oops\nb,2\nc,3", "line 2, column 2"),
        ("name,x,y\na,,\nb,1,2", "line 2, column 2: the cell is empty"),
        ("a,,\nb,1,2\nc,3,4", "line 1, column 2: the cell is empty"),
        (",2\n3,4", "line 1, column 1: the cell is empty"),
        ("1,\n3,4", "line 1, column 2: the cell is empty"),
        ("1\t\t3\n4\t5\t", "line 1, column 2: the cell is empty"),
        ("x,y,z\n1,2,\n3,4,", "line 2, column 3: the cell is empty"),
        ("x,y\n1,2\n3,\n4,", "line 3, column 2: the cell is empty"),
        ("x,y\n3,\n4,\n1,2", "line 2, column 2: the cell is empty"),
        ("1,2\n3,\n4,", "line 2, column 2: the cell is empty"),
        ("x\ty\tz\n1\t2\t3\n4\t\t\n5\t\t", "line 3, column 2: the cell is empty"),
        (&("1,\n".repeat(200) + "1,2"), "line 1, column 2: the cell is empty"),
        ("x,y\n1,2\n3\n4", "line 3: the row has 1 cell(s) where line 1 has 2"),
        ("1 2\n# name: B\n# type: scalar\n3 4", "line 2: this comment starts an Octave"),
        ("A\n%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 5", "a Matrix Market"),
        ("1\n\"\"\n3", "line 2, column 1: the cell is empty"),
        ("NaN,NaN\n3,4", "line 1, column 1: the value is NaN"),
        ("NA,1\nNA,2", "line 1, column 1: the value is NaN"),
        ("1,2\n#N/A,4", "line 2, column 1: the value is NaN"),
        ("1.5 2\n3 -inf", "line 2, column 2: the value is NaN"),
        ("5%,1\n6%,2", "line 1, column 1"),
        ("TRUE,1\nFALSE,2", "line 1, column 1"),
        ("7\n1,2,3\n4,5,6", "line 1: the row has 1 cell(s) where line 2 has 3"),
        ("1,2\n3\n4", "line 1: the row has 2"),
        ("1;2\n3\n4", "line 1"),
        ("a,1\nb,2,3\nc,4,5", "line 1: the row has 2"),
        ("1,2\n3,\"4", "line 2: a quote opens"),
        ("1.5;2,5", "column 2: the number's decimal mark"),
        ("\"a\nb\",1\r\nc,2\r\nd,x", "line 4, column 2"),
        ("a,1\n#2,5\nc,3", "line 2: ambiguous"),
        ("x,y\n\"1,2", "line 2: a quote opens"),
        ("1O\n3\n4", "line 1, column 1"),
        ("x\n\"\"\n3", "line 2, column 1: the cell is empty"),
        ("PK\x03\x04", "zip archive"),
    ] {
        assert_refused(text, expected);
    }
}

#[test]
fn each_ambiguity_names_a_flag_that_settles_it() {
    let auto = ReadOptions::default;
    let header = |header| ReadOptions { header, ..auto() };
    let labels = |labels| ReadOptions { labels, ..auto() };
    let decimal = |decimal| ReadOptions { decimal, ..auto() };
    let both = ReadOptions { labels: Presence::Yes, ..header(Presence::Yes) };
    let commas = ReadOptions { delimiter: Some(b','), ..auto() };
    let point = DecimalMark::Point;
    let comma = DecimalMark::Comma;
    for (text, flag, options, expected) in [
        (",0,1\n0,5,6\n1,7,8", "--header yes --labels yes", both, signed(2, &[5, 6, 7, 8])),
        (
            "0,1,2\n.5,1.,1.\n1.,1.,1.",
            "--header yes",
            header(Presence::Yes),
            floats(2, &[0.5, 1., 1., 1., 1., 1.]),
        ),
        (
            "city,2020,2021\na,1,2\nb,3,4",
            "--header yes",
            header(Presence::Yes),
            signed(2, &[1, 2, 3, 4]),
        ),
        ("Title\nx\n1\n2", "--header yes", header(Presence::Yes), signed(2, &[1, 2])),
        (",x\n7,1\n3,2", "--labels yes", labels(Presence::Yes), signed(2, &[1, 2])),
        (",x\n7,1\n3,2", "--labels no", labels(Presence::No), signed(2, &[7, 1, 3, 2])),
        ("1,234", "--delimiter ,", commas, signed(1, &[1, 234])),
        ("1,234", "--decimal point", decimal(point), signed(1, &[1234])),
        ("1,234", "--decimal comma", decimal(comma), floats(1, &[1.234])),
        ("1,050\n2,345", "--decimal point", decimal(point), signed(2, &[1050, 2345])),
        ("price\n1,5\n2,5", "--decimal comma", decimal(comma), floats(2, &[1.5, 2.5])),
        ("1,234;5", "--decimal comma", decimal(comma), floats(1, &[1.234, 5.0])),
        ("1.234;5", "--decimal comma", decimal(comma), signed(1, &[1234, 5])),
        ("\"1,234\",5", "--decimal point", decimal(point), signed(1, &[1234, 5])),
    ] {
        assert_refused(text, flag);
        assert_eq!(read_with(text, &options).unwrap().matrix, expected, "{text:?}");
    }
    let side_b = ReadOptions { side: Some(sdmm_schemes::Side::B), ..auto() };
    assert_refused_with(",0\n0,5", &side_b, "--header-b yes --labels-b yes");
    assert_refused_with("x,y\n1,2", &header(Presence::No), "line 1, column 1");
}

#[test]
fn a_header_one_cell_short_means_row_names() {
    for text in [
        "\"a\" \"b\"\n\"2\" 1 3\n\"5\" 2 4",
        "\"a\",\"b\"\n\"2\",1,3\n\"5\",2,4",
        "\"\",\"a\",\"b\"\n\"2\",1,3\n\"5\",2,4",
        "\"a\" \"b\"\n2 1 3\n5 2 4",
        "a b\n2 1 3\n5 2 4",
        "a\tb\n2\t1\t3\n5\t2\t4",
        "a,b\n2,1,3\n5,2,4",
        "   a  b\n2  1  3\n5  2  4",
        "    a  b\nid\n2   1  3\n5   2  4",
    ] {
        let file = accepted(text);
        assert_eq!(file.matrix, signed(2, &[1, 3, 2, 4]), "{text:?}");
        assert_eq!(file.labels, Labels { rows: names(&["2", "5"]), cols: names(&["a", "b"]) });
    }
    assert_eq!(accepted("\"x\"\n\"2\" 7\n\"5\" 8").matrix, signed(2, &[7, 8]));
    assert_eq!(accepted("\"a\" \"b\"\n\"2\" 7 8").matrix, signed(1, &[7, 8]));
    assert_eq!(accepted("height,weight\n0.5,7,8").matrix, signed(1, &[7, 8]));
    assert_eq!(accepted("My results\n0.5 7 8").matrix, floats(1, &[0.5, 7.0, 8.0]));
    assert_eq!(accepted("Results\n1 2\n3 4").matrix, signed(2, &[1, 2, 3, 4]));
    for titled in ["A =\n1 2 3\n4 5 6", "Sales, by year\n1,2,3\n4,5,6"] {
        assert_eq!(accepted(titled).matrix, signed(2, &[1, 2, 3, 4, 5, 6]));
    }
    let years = "2020 2021\na 1 2\nb 3 4";
    let header = Presence::Yes;
    assert_refused(years, "--header yes");
    let file = read_with(years, &ReadOptions { header, ..Default::default() }).unwrap();
    assert_eq!(file.matrix, signed(2, &[1, 2, 3, 4]));
    let labels = |labels| ReadOptions { labels, ..Default::default() };
    for (text, cols) in
        [("height weight\n2 1 3\n5 2 4", 2), ("x\n2 1\n5 2", 1), ("\"2\" 1 3\n\"5\" 2 4", 2)]
    {
        assert_refused(text, "--labels yes or --labels no");
        assert_eq!(read_with(text, &labels(Presence::Yes)).unwrap().matrix.cols(), cols);
        assert_eq!(read_with(text, &labels(Presence::No)).unwrap().matrix.cols(), cols + 1);
    }
}

#[test]
fn numbers_in_quotes_above_bare_numbers_are_a_header() {
    for text in [
        "\"2020\",\"2021\"\n1,2\n3,4",
        "\"2020\" \"2021\"\n1 2\n3 4",
        "Sales\n\"2020\";\"2021\"\n1;2\n3;4",
        "\"2020\" \"2021\"\n\"7\" 1 2\n\"9\" 3 4",
        "\"\",\"2020\",\"2021\"\n\"7\",1,2\n\"9\",3,4",
        "\"id\",\"2020\",\"2021\"\n\"a\",1,2\n\"b\",3,4",
    ] {
        let file = accepted(text);
        assert_eq!(file.matrix, signed(2, &[1, 2, 3, 4]), "{text:?}");
        assert_eq!(file.labels.cols, names(&["2020", "2021"]), "{text:?}");
    }
    assert_eq!(accepted("\"0.5\"\n1\n3").matrix, signed(2, &[1, 3]));
    for data in ["\"1\",\"2\"\n\"3\",\"4\"", "x,y\n\"1\",\"2\"\n3,4"] {
        assert_eq!(accepted(data).matrix, signed(2, &[1, 2, 3, 4]));
    }
    assert_eq!(accepted("\"1,5\",\"2,5\"\n3,4").matrix, floats(2, &[1.5, 2.5, 3.0, 4.0]));
    let no_header = ReadOptions { header: Presence::No, ..Default::default() };
    assert_eq!(read_with("\"1\",\"2\"\n3,4", &no_header).unwrap().matrix, signed(2, &[1, 2, 3, 4]));
}

#[test]
fn a_late_cell_settles_the_decimal_mark() {
    let file = accepted("1,234;1\n".repeat(500) + "0,5;1");
    assert_eq!(file.matrix, floats(501, &[[1.234, 1.0].repeat(500), vec![0.5, 1.0]].concat()));
}

#[test]
fn content_stays_out_of_errors_notes_and_debug_output() {
    for text in ["secret title\nname,secret\nsecret,987654\nb,2", "1,2\n987654,secret", "987,654"] {
        let result = read_with(text, &ReadOptions::default());
        let message = result.as_ref().err().map(ToString::to_string);
        let shown = format!("{result:?} {message:?}");
        assert!(!shown.contains("secret") && !shown.contains("987654"), "{shown}");
    }
}

#[test]
fn arbitrary_text_is_read_or_refused_as_bad_input() {
    let pieces: Vec<_> =
        "1~0~234~,~,~\n~\n~;~\t~ ~.~\"~x~e~-~#~\r~é~NA~\u{A0}~'".split('~').collect();
    let presences = [Presence::Auto, Presence::Auto, Presence::Yes, Presence::No];
    let mut below = generator(1);
    for _ in 0..3000 {
        let text: String = (0..below(16)).map(|_| pieces[below(pieces.len())]).collect();
        let header = presences[below(4)];
        let labels = presences[below(4)];
        match read_with(&text, &ReadOptions { header, labels, ..Default::default() }) {
            Ok(file) => {
                assert!(file.labels.rows.is_none_or(|n| n.len() == file.matrix.rows()), "{text:?}");
                assert!(file.labels.cols.is_none_or(|n| n.len() == file.matrix.cols()), "{text:?}");
            }
            Err(error) => assert!(error.is_bad_input(), "{text:?}"),
        }
    }
}
