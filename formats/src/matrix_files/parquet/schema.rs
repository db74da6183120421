//! What each of a Parquet table's columns holds, and which of them make up the matrix.

use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::file::metadata::FileMetaData;
use parquet::schema::types::ColumnDescriptor;

use crate::matrix_files::error::Fault;
use crate::matrix_files::limits::MAX_PADDING_ZEROS;
use crate::matrix_files::options::{Presence, ReadOptions};
use crate::matrix_files::selection::column_name;

/// The widest decimal that is read. Arrow's widest has 256 bits.
pub(super) const MAX_DECIMAL_BYTES: usize = 32;

/// What the values of a column of numbers stand for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum NumberType {
    /// A bool, or a signed integer.
    Signed,
    /// An unsigned integer of up to 32 bits, stored as a signed one.
    Unsigned32,
    Unsigned64,
    /// A float of 16 or 32 bits.
    Float32,
    Float64,
    /// An integer over ten to this power.
    Decimal {
        scale: i32,
    },
}

/// What a column holds in each row.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Content {
    Number(NumberType),
    List(NumberType),
    Text,
    /// Days since 1970.
    Date,
    /// Time since 1970, in units of which so many make a second.
    Timestamp {
        per_second: i64,
    },
    /// Nothing that can be an entry or a label: a record, a map, or lists of anything but numbers.
    Other,
}

/// One of the table's columns.
#[derive(Clone)]
pub(super) struct Column {
    pub name: String,
    /// The column's place in the table, from 1.
    pub number: usize,
    pub content: Content,
    /// The number of its first leaf in the schema's tree, which holds its values.
    pub leaf: usize,
    /// The definition level of a value that is not null.
    pub defined_level: i16,
}

/// The columns that are read.
pub(super) struct Choice {
    /// Columns of numbers, or one column of lists.
    pub entries: Vec<Column>,
    /// The columns that together name the rows.
    pub labels: Vec<Column>,
}

/// Chooses the columns by the same rules as in a text table, and takes pandas' index for labels.
pub(super) fn choose(metadata: &FileMetaData, options: &ReadOptions) -> Result<Choice, Fault> {
    let columns = columns(metadata);
    let names: Vec<_> = columns.iter().map(|column| column.name.clone()).collect();
    let selection = &options.selection;
    let mut kept = selection.kept(Some(&names), 0, columns.len())?;

    let mut labels = pandas_index(metadata, &names);
    let starts_with_names = columns.first().is_some_and(|first| {
        matches!(first.content, Content::Text | Content::Date | Content::Timestamp { .. })
    });
    match options.labels {
        Presence::No => labels.clear(),
        _ if !labels.is_empty() || columns.is_empty() => {}
        Presence::Yes => labels.push(0),
        Presence::Auto => labels.extend(starts_with_names.then_some(0)),
    }
    labels.retain(|&label| {
        let is_asked_for = selection.lists_kept()
            && kept.contains(&label)
            && options.labels == Presence::Auto
            && matches!(columns[label].content, Content::Number(_));
        let can_name = !matches!(columns[label].content, Content::List(_) | Content::Other);
        can_name && !is_asked_for && selection.keeps_labels(&kept, label)
    });
    kept.retain(|column| !labels.contains(column));

    let name = |&index: &usize| column_name(Some(&names[index]), index + 1);
    let holds_lists = |index: &&usize| matches!(columns[**index].content, Content::List(_));
    if let Some(list) = kept.iter().find(holds_lists).filter(|_| kept.len() > 1) {
        return Err(Fault::ListsAmongOthers(name(list)));
    }
    let is_unusable =
        |index: &&usize| !matches!(columns[**index].content, Content::Number(_) | Content::List(_));
    let unusable: Vec<_> = kept.iter().filter(is_unusable).map(name).collect();
    if !unusable.is_empty() {
        return Err(Fault::ColumnsOfOtherTypes { names: unusable, selection: selection.clone() });
    }
    if kept.is_empty() {
        return Err(selection.nothing_left());
    }
    let pick = |indices: Vec<usize>| indices.into_iter().map(|at| columns[at].clone()).collect();
    Ok(Choice { entries: pick(kept), labels: pick(labels) })
}

fn columns(metadata: &FileMetaData) -> Vec<Column> {
    let schema = metadata.schema_descr();
    let leaves: Vec<_> = (0..schema.num_columns()).collect();
    let same_root =
        |a: &usize, b: &usize| schema.get_column_root_idx(*a) == schema.get_column_root_idx(*b);
    let column = |(leaves, number): (&[usize], usize)| {
        let leaf = schema.column(leaves[0]);
        let root = schema.get_column_root(leaves[0]);
        let content = match (leaves.len(), leaf.max_rep_level(), content_of(&leaf)) {
            (1, 0, content) if root.is_primitive() => content,
            (1, 1, Content::Number(number)) => Content::List(number),
            _ => Content::Other,
        };
        let defined_level = leaf.max_def_level();
        Column { name: root.name().into(), number, content, leaf: leaves[0], defined_level }
    };
    leaves.chunk_by(same_root).zip(1..).map(column).collect()
}

/// What one value of a leaf is. Older files have only the converted type, which the `parquet` crate
/// also fills in from the logical one.
fn content_of(leaf: &ColumnDescriptor) -> Content {
    use ConvertedType as Converted;

    let number = match (leaf.logical_type_ref(), leaf.converted_type(), leaf.physical_type()) {
        (Some(LogicalType::Timestamp(timestamp)), ..) => {
            let per_second = match timestamp.unit {
                TimeUnit::MILLIS => 1_000,
                TimeUnit::MICROS => 1_000_000,
                TimeUnit::NANOS => 1_000_000_000,
            };
            return Content::Timestamp { per_second };
        }
        (_, Converted::TIMESTAMP_MILLIS, _) => return Content::Timestamp { per_second: 1_000 },
        (_, Converted::TIMESTAMP_MICROS, _) => return Content::Timestamp { per_second: 1_000_000 },
        (_, _, Type::INT96) => return Content::Timestamp { per_second: 1_000_000_000 },
        (_, Converted::DATE, _) => return Content::Date,
        (_, Converted::UTF8 | Converted::ENUM, _) => return Content::Text,
        (Some(LogicalType::Float16), ..) => NumberType::Float32,
        (_, Converted::DECIMAL, _)
            if (0..=MAX_PADDING_ZEROS).contains(&leaf.type_scale().into()) =>
        {
            NumberType::Decimal { scale: leaf.type_scale() }
        }
        (_, Converted::UINT_8 | Converted::UINT_16 | Converted::UINT_32, _) => {
            NumberType::Unsigned32
        }
        (_, Converted::UINT_64, _) => NumberType::Unsigned64,
        (_, Converted::INT_8 | Converted::INT_16 | Converted::INT_32 | Converted::INT_64, _) => {
            NumberType::Signed
        }
        // The "unknown" type is that of a column of nothing but nulls, which are then refused.
        (None | Some(LogicalType::Unknown), Converted::NONE, physical) => match physical {
            Type::BOOLEAN | Type::INT32 | Type::INT64 => NumberType::Signed,
            Type::FLOAT => NumberType::Float32,
            Type::DOUBLE => NumberType::Float64,
            Type::BYTE_ARRAY => return Content::Text,
            _ => return Content::Other,
        },
        _ => return Content::Other,
    };
    Content::Number(number)
}

/// The columns in which pandas stored a frame's index. They look like any others, and come last.
fn pandas_index(metadata: &FileMetaData, names: &[String]) -> Vec<usize> {
    let listed = || -> Option<Vec<usize>> {
        let entry = metadata.key_value_metadata()?.iter().find(|entry| entry.key == "pandas")?;
        let description: PandasMetadata = serde_json::from_str(entry.value.as_ref()?).ok()?;
        // A plain range of numbers is described there, and has no column.
        let stored = description.index_columns.iter().filter_map(|level| level.as_str());
        Some(stored.filter_map(|level| names.iter().position(|name| name == level)).collect())
    };
    listed().unwrap_or_default()
}

/// The part that matters here of what pandas says of a frame.
#[derive(serde::Deserialize)]
struct PandasMetadata {
    index_columns: Vec<serde_json::Value>,
}
