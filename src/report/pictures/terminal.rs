//! A degree table for a terminal.

use sdmm_schemes::tables::DegreeTable;

use super::cells::{Cell, Drawing, Term};

/// The widest picture, in characters.
const MAX_WIDTH: usize = 100;
const MAX_ROWS: usize = 32;
const RULE: &str = "│";

/// Whether to use ANSI colours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Colour {
    On,
    Off,
}

/// The table and its legend, with no final newline. Long blocks lose their middles, to fit
/// in about 100 columns.
pub fn terminal_table(drawing: Drawing, colour: Colour) -> String {
    let width = widest_number(drawing.table) + "[]".len();
    let columns = ((MAX_WIDTH - 2) / width - 1).max(4);
    let shown = drawing.cells(MAX_ROWS, columns);
    let starts_block = |index, first_mask| index == 1 || index == first_mask;

    let mut picture = String::new();
    for (row, cells) in shown.rows.iter().enumerate() {
        let mut line = String::new();
        let mut rule = String::new();
        for (column, &cell) in cells.iter().enumerate() {
            if starts_block(column, shown.first_mask_column) {
                line += RULE;
                rule += "┼";
            }
            line += &paint(cell, width, colour);
            rule += &"─".repeat(width);
        }
        if starts_block(row, shown.first_mask_row) {
            picture += &format!("{rule}\n");
        }
        picture += &format!("{}\n", line.trim_end());
    }
    picture + &drawing.legend()
}

/// The digits of the largest number that the table can show.
fn widest_number(table: &DegreeTable) -> usize {
    let top = |data: &[u64], masks: &[u64]| data.iter().chain(masks).max().copied().unwrap_or(0);
    let alpha = top(&table.alpha_data, &table.alpha_mask);
    let beta = top(&table.beta_data, &table.beta_mask);
    let top_sum = table.order.map_or(alpha + beta, |order| order.saturating_sub(1));
    top_sum.max(alpha).max(beta).to_string().len()
}

/// The cell's text, padded to `width` on the left.
fn paint(cell: Cell, width: usize, colour: Colour) -> String {
    let mut text = cell.text();
    // A space in place of the closing bracket keeps the digits in line.
    if !text.ends_with([']', ')']) {
        text.push(' ');
    }
    let padding = " ".repeat(width.saturating_sub(text.chars().count()));
    let style = match cell {
        Cell::Exponent(_) => "1".to_string(),
        Cell::Sum { term, repeated, .. } => {
            let hue = match term {
                Term::Product => 31,
                Term::DataData => 35,
                Term::DataMask => 34,
                Term::MaskData => 32,
                Term::MaskMask => 33,
            };
            if repeated && term != Term::Product { format!("2;{hue}") } else { hue.to_string() }
        }
        Cell::Origin | Cell::Precomputed | Cell::Elided => "2".to_string(),
    };
    match colour {
        Colour::On => {
            let shown = text.trim_end();
            format!("{padding}\x1b[{style}m{shown}\x1b[0m{}", &text[shown.len()..])
        }
        Colour::Off => padding + &text,
    }
}
