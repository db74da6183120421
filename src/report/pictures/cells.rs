//! A degree table laid out as cells, with the middle of long blocks left out.

use std::collections::HashMap;

use sdmm_schemes::scheme::Partition;
use sdmm_schemes::tables::{DegreeTable, Precomputation};

/// A degree table, with all that it takes to tell its sums apart.
#[derive(Clone, Copy)]
pub struct Drawing<'a> {
    pub table: &'a DegreeTable,
    pub partition: Partition,
    /// Whether the sums of two masks are left to the dealer.
    pub precompute: Precomputation,
}

/// What a sum is the exponent of, named by A's part and then B's.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Term {
    /// Two blocks whose product is part of AB.
    Product,
    /// Two blocks of a grid from different parts of the shared dimension.
    DataData,
    DataMask,
    MaskData,
    MaskMask,
}

/// One place in the picture.
#[derive(Clone, Copy)]
pub(super) enum Cell {
    /// The top left corner.
    Origin,
    /// The head of a row or a column.
    Exponent(u64),
    /// A repeated sum stands earlier in reading order too, and costs no further worker.
    Sum { value: u64, term: Term, repeated: bool },
    /// A sum of two masks that does not count.
    Precomputed,
    /// Stands for the rows or columns that are left out.
    Elided,
}

impl Cell {
    /// Brackets tell the kinds of sum apart where there is no colour.
    pub fn text(self) -> String {
        match self {
            Self::Origin => "+".into(),
            Self::Sum { value, term: Term::Product, .. } => format!("[{value}]"),
            Self::Sum { value, repeated: true, .. } => format!("({value})"),
            Self::Sum { value, .. } | Self::Exponent(value) => value.to_string(),
            Self::Precomputed => "·".into(),
            Self::Elided => "…".into(),
        }
    }
}

/// The cells of a picture. Row 0 holds B's exponents and column 0 holds A's.
pub(super) struct Cells {
    pub rows: Vec<Vec<Cell>>,
    pub first_mask_row: usize,
    pub first_mask_column: usize,
}

impl Drawing<'_> {
    /// The limits do not count row 0 and column 0, and are at least 4.
    pub(super) fn cells(self, max_rows: usize, max_columns: usize) -> Cells {
        let Self { table, partition, precompute } = self;
        let alpha = [&table.alpha_data[..], &table.alpha_mask].concat();
        let beta = [&table.beta_data[..], &table.beta_mask].concat();
        let a_blocks = table.alpha_data.len();
        let b_blocks = table.beta_data.len();
        let counted = |row: usize, column: usize| {
            let term = match (row < a_blocks, column < b_blocks) {
                (true, true) if partition.output_of(row, column).is_some() => Term::Product,
                (true, true) => Term::DataData,
                (true, false) => Term::DataMask,
                (false, true) => Term::MaskData,
                (false, false) if precompute == Precomputation::With => return None,
                (false, false) => Term::MaskMask,
            };
            Some((table.add(alpha[row], beta[column]), term))
        };
        let mut first_seen = HashMap::new();
        for row in 0..alpha.len() {
            for column in 0..beta.len() {
                if let Some((value, _)) = counted(row, column) {
                    first_seen.entry(value).or_insert((row, column));
                }
            }
        }
        let sum = |row, column| {
            counted(row, column).map_or(Cell::Precomputed, |(value, term)| Cell::Sum {
                value,
                term,
                repeated: first_seen[&value] != (row, column),
            })
        };

        let (shown_rows, data_rows) = shown(a_blocks, alpha.len(), max_rows);
        let (shown_columns, data_columns) = shown(b_blocks, beta.len(), max_columns);
        let line = |first: Cell, cell: &dyn Fn(usize) -> Cell| -> Vec<Cell> {
            let rest = shown_columns.iter().map(|column| column.map_or(Cell::Elided, cell));
            std::iter::once(first).chain(rest).collect()
        };
        let mut rows = vec![line(Cell::Origin, &|column| Cell::Exponent(beta[column]))];
        rows.extend(shown_rows.iter().map(|&row| match row {
            Some(row) => line(Cell::Exponent(alpha[row]), &|column| sum(row, column)),
            None => line(Cell::Elided, &|_| Cell::Elided),
        }));
        Cells { rows, first_mask_row: data_rows + 1, first_mask_column: data_columns + 1 }
    }

    /// What the marks in the cells mean. A grid gets a second line.
    pub(super) fn legend(self) -> String {
        let mut legend = "rows A, columns B; [n] product, n noise, (n) noise again".to_string();
        if self.precompute == Precomputation::With {
            legend += ", · precomputed";
        }
        if let Some(order) = self.table.order {
            legend += &format!("; modulo {order}");
        }
        if let Partition::Grid { k, m, l } = self.partition {
            legend += &format!(
                "\nA's {k}×{m} blocks and B's {m}×{l} go row by row; the {m} products on one [n] add up to a block of AB"
            );
        }
        legend
    }
}

/// The indices to show in `room` places, with `None` for a gap, and how many places the data takes.
fn shown(data: usize, total: usize, room: usize) -> (Vec<Option<usize>>, usize) {
    let data_room = data.min((room / 2).max(room.saturating_sub(total - data)));
    let mut indices = Vec::new();
    for (block, room) in [(0..data, data_room), (data..total, room - data_room)] {
        if block.len() <= room {
            indices.extend(block.map(Some));
        } else {
            let tail = (room - 1) / 2;
            indices.extend(block.clone().take(room - 1 - tail).map(Some));
            indices.push(None);
            indices.extend((block.end - tail..block.end).map(Some));
        }
    }
    (indices, data_room)
}
