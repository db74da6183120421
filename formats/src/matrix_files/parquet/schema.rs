//! What each of a Parquet table's columns holds, and which of them make up the matrix.

use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::file::metadata::FileMetaData;
use parquet::schema::types::{ColumnDescriptor, Type as Field};

use super::arrow::{self, ArrowType};
use super::pandas::{Index, RangeIndex};
use super::times::Period;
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
    /// An integer of 16 bytes, the lowest first. A decimal has the highest first.
    Integer128 {
        is_signed: bool,
    },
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
    /// A length of time, in units of which so many make a second.
    Duration {
        per_second: i64,
    },
    /// The number of one of pandas' periods, such as a month.
    Period(Period),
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
    /// The range that names the rows, if no column does.
    pub range: Option<RangeIndex>,
}

/// Chooses the columns by the same rules as in a text table, and takes pandas' index for labels.
pub(super) fn choose(metadata: &FileMetaData, options: &ReadOptions) -> Result<Choice, Fault> {
    let columns = columns(metadata);
    let names: Vec<_> = columns.iter().map(|column| column.name.clone()).collect();
    let selection = &options.selection;
    let mut kept = selection.kept(Some(&names), 0, columns.len())?;

    let index = described(metadata, "pandas").map(Index::described_by).unwrap_or_default();
    let mut labels = index.columns(&names);
    let starts_with_names = columns.first().is_some_and(|first| {
        !matches!(first.content, Content::Number(_) | Content::List(_) | Content::Other)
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
    let lacks_labels = labels.is_empty() && options.labels != Presence::No;
    let range = index.range(metadata.num_rows()).filter(|_| lacks_labels);
    Ok(Choice { entries: pick(kept), labels: pick(labels), range })
}

fn columns(metadata: &FileMetaData) -> Vec<Column> {
    let schema = metadata.schema_descr();
    let leaves: Vec<_> = (0..schema.num_columns()).collect();
    let same_root =
        |a: &usize, b: &usize| schema.get_column_root_idx(*a) == schema.get_column_root_idx(*b);
    let roots: Vec<_> = leaves.chunk_by(same_root).collect();
    let names: Vec<_> =
        roots.iter().map(|leaves| schema.get_column_root(leaves[0]).name()).collect();
    let arrow_types = described(metadata, "ARROW:schema")
        .and_then(|encoded| arrow::types(encoded, &names))
        .unwrap_or_default();
    let column = |(index, leaves): (usize, &[usize])| {
        let leaf = schema.column(leaves[0]);
        let root = schema.get_column_root(leaves[0]);
        let arrow_type = arrow_types.get(index).copied().flatten();
        let value = arrow_type.and_then(|known| content_in_arrow(&leaf, known));
        let content = match (leaves.len(), leaf.max_rep_level(), value.unwrap_or(content_of(&leaf)))
        {
            (1, 0, content) if root.is_primitive() => content,
            (1, 1, Content::Number(number)) if is_plain_list(root) => Content::List(number),
            _ => Content::Other,
        };
        let defined_level = leaf.max_def_level();
        Column {
            name: root.name().into(),
            number: index + 1,
            content,
            leaf: leaves[0],
            defined_level,
        }
    };
    roots.into_iter().enumerate().map(column).collect()
}

/// What the file's writer stored under this key.
fn described<'m>(metadata: &'m FileMetaData, key: &str) -> Option<&'m str> {
    metadata.key_value_metadata()?.iter().find(|entry| entry.key == key)?.value.as_deref()
}

/// Whether a column with one leaf and one level of repetition is a list of that leaf's values, with
/// no record around the list or in it. Older writers leave out one or both of the groups.
fn is_plain_list(root: &Field) -> bool {
    if root.is_primitive() {
        return true;
    }
    let holds_values =
        |item: &Field| item.is_primitive() || item.get_fields().iter().all(|it| it.is_primitive());
    root.get_basic_info().converted_type() == ConvertedType::LIST
        && root.get_fields().iter().all(|item| holds_values(item))
}

/// What one value of a leaf is by Arrow's schema, unless it is not stored as that type would be.
fn content_in_arrow(leaf: &ColumnDescriptor, arrow_type: ArrowType) -> Option<Content> {
    Some(match (arrow_type, leaf.physical_type()) {
        (ArrowType::Duration { per_second }, Type::INT64) => Content::Duration { per_second },
        (ArrowType::Period(period), Type::INT64) => period.map_or(Content::Other, Content::Period),
        (ArrowType::Integer128 { is_signed }, Type::FIXED_LEN_BYTE_ARRAY)
            if leaf.type_length() == 16 =>
        {
            Content::Number(NumberType::Integer128 { is_signed })
        }
        _ => return None,
    })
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
