//! The text files of Octave's `save`, whose comments say what the numbers below them mean.

use std::ops::Range;

use super::error::{Fault, Located, Place};
use super::listing::{
    Content, Listing, NumberedLine, Order, Symmetry, numbered_lines, parse_count,
};
use super::matrix_file::MatrixFile;
use super::options::ReadOptions;
use super::selection::choose_array;

/// The name of each of Octave's types ends in one of these.
const TYPE_ENDINGS: [&str; 13] = [
    "matrix", "scalar", "bool", "range", "string", "cell", "struct", "list", "handle", "function",
    "class", "object", "index",
];
/// Names in a message are cut to this many characters.
const LONGEST_NAME: usize = 63;

/// The key and the value of a line such as `# rows: 3`.
fn setting(line: &str) -> Option<(&str, &str)> {
    let (key, value) = line.strip_prefix(['#', '%'])?.split_once(':')?;
    Some((key.trim(), value.trim()))
}

/// Whether `text` starts with comments that declare an Octave variable.
pub(super) fn has_header(text: &str) -> bool {
    // Not by `numbered_lines`, which would search a large table for its first line end.
    let text = text.trim_start();
    text.starts_with(['#', '%']) && {
        let comments = numbered_lines(text).take_while(|(_, line)| line.starts_with(['#', '%']));
        let mut settings = comments.filter_map(|(_, line)| setting(line));
        let is_type = |(key, value): (&str, &str)| {
            key == "type" && TYPE_ENDINGS.iter().any(|ending| value.ends_with(ending))
        };
        settings.clone().any(is_type)
            && settings.any(|(key, _)| matches!(key, "name" | "rows" | "ndims" | "size"))
    }
}

/// Reads the file's only variable, or the one that the options name.
pub(super) fn read(
    text: &str,
    options: &ReadOptions,
    mut notes: Vec<String>,
) -> Result<MatrixFile, Located> {
    let chosen = lines_of_variable(text, options)?;
    let variable = numbered_lines(text).filter(|(line, _)| chosen.contains(line));
    let is_comment = |(_, line): &NumberedLine| line.starts_with(['#', '%']);
    let comments = variable.clone().filter(is_comment);
    let settings: Vec<_> = comments.filter_map(|(at, line)| Some((at, setting(line)?))).collect();
    let all = |wanted| settings.iter().filter(move |(_, (key, _))| *key == wanted);
    let value = |key| all(key).next().map(|(_, (_, value))| *value);
    let shown = |name: &str| name.chars().take(LONGEST_NAME).collect::<String>();

    let &(type_line, (_, name)) = all("type").next().ok_or(Fault::NoNumbers)?;
    let unsupported = || Fault::OctaveType(shown(name)).at(Place::Line(type_line));
    let form = form_of(name).ok_or_else(unsupported)?;
    if let Some((line, _)) = all("type").nth(1) {
        let names = all("name").map(|(_, (_, name))| shown(name)).collect();
        return Err(Fault::SeveralVariables(names).at(Place::Line(*line)));
    }

    let mut lines = variable.filter(|line| !is_comment(line));
    let expected = |what| Fault::Expected(what).at(Place::Line(type_line));
    let count = |key, what| value(key).and_then(parse_count).ok_or_else(|| expected(what));
    let sized = |order| {
        let what = "`# rows` and `# columns` after this type";
        Ok::<_, Located>((count("rows", what)?, count("columns", what)?, order))
    };
    let (rows, cols, order) = match form {
        "scalar" | "bool" => (1, 1, Order::Columns),
        "diagonal matrix" => sized(Order::Diagonal)?,
        "sparse matrix" | "sparse bool matrix" => {
            sized(Order::Coordinates(count("nnz", "`# nnz` after this type")?))?
        }
        "permutation matrix" => {
            let size = count("size", "`# size` after this type")?;
            (size, size, Order::Permutation)
        }
        _ if value("ndims").is_none() => sized(Order::Rows)?,
        _ => {
            let (line, sizes) = lines.next().ok_or(Fault::NoNumbers)?;
            match sizes.split_whitespace().map(parse_count).collect::<Vec<_>>()[..] {
                [Some(rows), Some(cols)] if value("ndims") == Some("2") => {
                    (rows, cols, Order::Columns)
                }
                _ => {
                    let dimensions = count("ndims", "a number after `# ndims`")?;
                    let sizes = Fault::Expected("the size as `ROWS COLUMNS`");
                    let fault = if dimensions > 2 { Fault::Dimensions(dimensions) } else { sizes };
                    return Err(fault.at(Place::Line(line)));
                }
            }
        }
    };
    let content = match order {
        Order::Permutation => Content::Pattern,
        _ if name.contains("float") => Content::Single,
        _ if name.contains("int") => Content::Exact,
        _ => Content::Double,
    };
    let listing = Listing { rows, cols, order, content, symmetry: Symmetry::General };
    let mut matrix = listing.read(lines, type_line, text.len(), options, &mut notes)?;
    match (order, value("orient")) {
        (Order::Permutation, Some("r")) => matrix = matrix.transposed(),
        (Order::Permutation, orient) if orient != Some("c") => {
            return Err(expected("`# orient: c` or `# orient: r` after this type"));
        }
        _ => {}
    }
    Ok(MatrixFile { notes, ..matrix.into() })
}

/// The numbers of the lines of the variable that the options name, or else of all lines.
fn lines_of_variable(text: &str, options: &ReadOptions) -> Result<Range<usize>, Fault> {
    if options.array.is_none() {
        return Ok(0..usize::MAX);
    }
    let name_on = |(line, text)| match setting(text)? {
        ("name", name) => Some((line, name.to_owned())),
        _ => None,
    };
    let (starts, names): (Vec<_>, Vec<_>) = numbered_lines(text).filter_map(name_on).unzip();
    let chosen = choose_array(&names, options)?;
    // A struct's fields are written as variables are, and may have their names.
    match (0..names.len()).filter(|&index| names[index] == chosen).collect::<Vec<_>>()[..] {
        [index] => Ok(starts[index]..starts.get(index + 1).copied().unwrap_or(usize::MAX)),
        _ => Err(Fault::Expected("a name that only one variable or field has")),
    }
}

/// The type without its scope and precision, if it is one that is read.
fn form_of(name: &str) -> Option<&str> {
    const PRECISIONS: [&str; 9] =
        ["float", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"];
    const FORMS: [&str; 8] = [
        "scalar",
        "matrix",
        "bool",
        "bool matrix",
        "diagonal matrix",
        "permutation matrix",
        "sparse matrix",
        "sparse bool matrix",
    ];
    let name = name.strip_prefix("global ").unwrap_or(name);
    let precise = name.split_once(' ').filter(|(first, _)| PRECISIONS.contains(first));
    Some(precise.map_or(name, |(_, form)| form)).filter(|form| FORMS.contains(form))
}
