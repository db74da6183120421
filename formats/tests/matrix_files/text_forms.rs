//! Text that looks like a table and is not one.

use sdmm_formats::matrix_files::{Doubt, Presence, ReadOptions, Selection};

use crate::support::*;

#[test]
fn word2vec_text_has_any_word_for_a_label() {
    let file = accepted(lines("2 3 / oak 1 2 3 / elm 4 5 6"));
    assert_eq!(file.matrix, signed(2, &[1, 2, 3, 4, 5, 6]));
    assert_eq!((file.labels.rows, file.labels.cols), (names(&["oak", "elm"]), None));

    let words = ["</s>", ",", "\"", "#", "%", "2010", "nan", "\"", "\u{A0}", "'=x"];
    let rows: String = words.iter().map(|word| format!("{word} 0.5 -1e-3 2 \r\n")).collect();
    let file = accepted(format!("10 3\r\n{rows}"));
    assert_eq!(file.matrix, floats(10, &[0.5, -1e-3, 2.0].repeat(10)));
    assert_eq!(file.labels.rows, names(&words));

    let nodes = accepted(lines("2 2 / 34 0.5 1.5 / 1 2.5 3.5"));
    assert_eq!(nodes.matrix, floats(2, &[0.5, 1.5, 2.5, 3.5]));
    let selection = Selection::Only(vec!["4".into(), "2".into()]);
    let options = ReadOptions { selection, ..Default::default() };
    let chosen = read_with(lines("2 3 / oak 1 2 3 / elm 4 5 6"), &options).unwrap();
    assert_eq!(chosen.matrix, signed(2, &[3, 1, 6, 4]));
}

#[test]
fn word2vec_text_must_have_the_sizes_that_it_claims() {
    for (text, expected) in [
        ("3 3 / oak 1 2 3 / elm 4 5 6", "line 3: the file is truncated"),
        ("400 2 / a 0.1 1 / b 1.3 2 / c 1.1 3", "line 4: the file is truncated"),
        ("1 2 / a 0.1 1 / b 1.3 2", "line 3: expected no more words"),
        ("7 2 / a 5 6 / b 7 8", "--header yes if the first line names the columns"),
        ("99999999 3 / oak 1 2 3", "truncated"),
        ("99999999999 3 / oak 1 2 3", "line 1: the shape is too large"),
        ("1 3 / oak 1 2 3 / elm 4 5 6", "line 3: expected no more words"),
        ("2 3 / oak 1 2 3 / elm 4 5", "line 3: expected a word, and as many numbers"),
        ("2 3 / oak 1 2 3 / elm 4 nan 6", "line 3, column 3: the value is NaN"),
    ] {
        assert_refused(lines(text), expected);
    }
    assert_eq!(accepted(lines("2 3 / # x and y / 4 5")).matrix, signed(2, &[2, 3, 4, 5]));
    assert_eq!(accepted(lines("2 1 / 5 3 / 7 4")).matrix, signed(3, &[2, 1, 5, 3, 7, 4]));
    let header = ReadOptions { header: Presence::Yes, ..Default::default() };
    let from_r = read_with(lines("2 2 / a 5 6 / b 7 8"), &header).unwrap();
    assert_eq!(from_r.labels.cols, names(&["2", "2"]));
}

#[test]
fn glove_text_has_any_word_for_a_label() {
    let file = accepted(lines("the 0.1 0.2 / , 0.3 0.4 / . 0.5 0.6 / of 1 2"));
    assert_eq!(file.matrix, floats(4, &[0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 1.0, 2.0]));

    let words = ["#", ",", "the", ".", "of", "-", "%", "1990", "//", "nan", "#tag", "to", "a"];
    let text: String = words.iter().map(|word| format!("{word} 0.5 -0.25\n")).collect();
    let file = accepted(text);
    assert_eq!(file.matrix, floats(13, &[0.5, -0.25].repeat(13)));
    assert_eq!((file.labels.rows, file.doubts), (names(&words), vec![]));
}

#[test]
fn a_label_that_looks_like_a_comment_or_a_gap_is_read_if_there_are_said_to_be_labels() {
    let labels = ReadOptions { labels: Presence::Yes, ..Default::default() };
    for word in ["#", "%", "//", "#tag", "nan"] {
        let text = lines(&format!("the 1 2 / {word} 3 4 / # a remark / of 5 6"));
        assert_refused(&text, "--labels yes");
        let file = read_with(&text, &labels).unwrap();
        assert_eq!(file.matrix, signed(3, &[1, 2, 3, 4, 5, 6]));
        assert_eq!(file.labels.rows, names(&["the", word, "of"]));
        assert_eq!(file.doubts == [Doubt::MarkedRow { line: 2 }], word != "nan");
    }
    assert_refused_with(lines("#,1,2 / n,x,y / a,3,4"), &labels, "line 1: ambiguous");
}

#[test]
fn linbox_files_are_sparse_matrices() {
    let header = ReadOptions { header: Presence::Yes, ..Default::default() };
    for options in [ReadOptions::default(), header] {
        let file = read_with(lines("2 2 M / 1 2 5 / 0 0 0"), &options).unwrap();
        assert_eq!(file.matrix, signed(2, &[0, 5, 0, 0]));
    }
    let long_comment = format!("% {} / 2 2 M / # c / 1 2 5 / 0 0 0 / // end", "c".repeat(500));
    for text in ["# c / 2 2 M / 1 2 5 / 0 0 0", &long_comment] {
        assert_eq!(accepted(lines(text)).matrix, signed(2, &[0, 5, 0, 0]));
    }
    assert_refused(lines("Title / 2 2 M / 1 2 5 / 0 0 0"), "line 2: this line starts a sparse");
    assert_eq!(accepted(lines("1 2 R / 0 0 0")).matrix, signed(1, &[0, 0]));
    assert_refused(lines("2 2 M / 1 2 5"), "line 2: the file is truncated");
    assert_refused(lines("2 2 M / 3 2 5 / 0 0 0"), "line 2: expected a row and a column");
    assert_refused(lines("99999 99999 M / 0 0 0"), "too large");
    let selection = Selection::Without(vec!["3".into()]);
    let people =
        read_with(lines("30 2 M / 41 1 F"), &ReadOptions { selection, ..Default::default() });
    assert_eq!(people.unwrap().matrix, signed(2, &[30, 2, 41, 1]));
}

#[test]
fn lists_and_pairs_are_refused_as_what_they_are() {
    for text in [
        "id,v / x,\"[1, 2]\" / y,\"[3, 4]\"",
        "id,v / 1,[0.5 0.25] / 2,[0.1 0.2]",
        "id,v / 1,\"array([1., 2.])\" / 2,\"array([3., 4.])\"",
        "id,v / x,\"array([1., 2.])\" / y,\"array([3., 4.])\"",
        "id\tv / x\t{1,2} / y\t{3,4}",
        "v,n / \"(1, 2)\",3 / \"(3, 4)\",5",
        "[[1, 2], /  [3, 4]]",
    ] {
        let error = read_with(lines(text), &ReadOptions::default()).unwrap_err();
        let message = sdmm_schemes::problem::Problem::explain(&error, &Flags);
        assert!(message.contains("the cells are lists") && !message.contains("--"), "{message}");
    }
    assert_refused(lines("1 1:0.5 3:2 / -1 2:1 3:4"), "LIBSVM");
    assert_refused(lines("1,(5) / 2,3"), "not a number");
}

#[test]
fn a_float_written_with_few_digits_is_that_float() {
    let market =
        |field, value| format!("%%MatrixMarket matrix array {field} general\n1 1\n{value}");
    let octave = |kind, value| format!("# name: x\n# type: {kind}\n{value}\n");
    let short = "1.152921504606847e+18";
    for (text, expected) in [
        (market("real", short), 1 << 60),
        (octave("scalar", short), 1 << 60),
        (octave("float scalar", "1.1529215e+18"), 1 << 60),
        (format!("%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 {short}"), 1 << 60),
        (market("integer", short), 1152921504606847000),
        (market("real", "9007199254740993"), 9007199254740993),
        (octave("int64 scalar", "9007199254740993"), 9007199254740993),
    ] {
        assert_eq!(accepted(&text).matrix, signed(1, &[expected]), "{text:?}");
    }
    assert_eq!(accepted(market("real", "1e23")).matrix, big(1, &["99999999999999991611392"]));
}

#[test]
fn an_octave_variable_is_chosen_by_name() {
    let text = "# name: a / # type: scalar / 5 / # name: s / # type: string / # elements: 1 / \
                # length: 2 / hi / # name: b / # type: matrix / # rows: 1 / # columns: 2 / 6 7";
    let named = |name: &str| ReadOptions { array: Some(name.into()), ..Default::default() };
    assert_refused(lines(text), "(`a`, `s`, `b`); name one with --array");
    assert_eq!(read_with(lines(text), &named("a")).unwrap().matrix, signed(1, &[5]));
    assert_eq!(read_with(lines(text), &named("b")).unwrap().matrix, signed(1, &[6, 7]));
    assert_refused_with(lines(text), &named("c"), "no array `c`");
}

#[test]
fn a_character_that_passes_for_another_in_toml_is_named() {
    use sdmm_formats::toml_file::TomlFile;

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("s.toml");
    let error = |text: &str| {
        std::fs::write(&path, text).unwrap();
        let file = TomlFile::read(&path).unwrap();
        let take = || file.root(1)?.take_with("T", |text: String| text.parse::<u8>());
        take().err().map(|error| error.to_string()).unwrap_or_default()
    };
    for (text, expected) in [
        ("version = 1\nT\u{A0}= \"2\"", "line 2: column 2 has a no-break space (U+00A0)"),
        ("T =\u{A0}\"2\"", "no-break space"),
        ("T = \"2\"\n\u{A0}\n", "line 2: column 1 has a no-break space"),
        ("x = [\n\u{A0}\u{A0}1,\n]", "line 2: column 1 has a no-break space"),
        ("T = \"2\u{A0}\"", "no-break space"),
        ("T = “2”", "curly quote"),
        ("\u{200B}T = \"2\"", "zero-width space"),
    ] {
        assert!(error(text).contains(expected), "{text:?}: {}", error(text));
    }
    assert_eq!(error("# a\u{A0}b\nT = \"2\" # “c”"), "");
    assert!(!error("T = = \"\u{A0}\" # \u{A0}").contains("no-break"));
}
