//! A degree table for a notebook.

use super::cells::{Cell, Drawing, Term};

/// The most rows of sums that are shown, and the most columns.
const MAX_SIDE: usize = 48;

/// One `<table>` element, with inline styles that read on light and dark pages.
pub fn html_table(drawing: Drawing) -> String {
    let picture = drawing.cells(MAX_SIDE, MAX_SIDE);
    let mut html = format!(
        "<table style=\"border-collapse:collapse;font-family:monospace\">\n\
         <caption style=\"caption-side:bottom\">{}</caption>\n",
        drawing.legend().replace('\n', "<br>")
    );
    for (row, cells) in picture.rows.iter().enumerate() {
        html += "<tr>";
        for (column, &cell) in cells.iter().enumerate() {
            let mut style = format!(
                "padding:2px 6px;text-align:center;color:#222;background:{}",
                background(cell)
            );
            if row == 1 || row == picture.first_mask_row {
                style += ";border-top:1px solid #555";
            }
            if column == 1 || column == picture.first_mask_column {
                style += ";border-left:1px solid #555";
            }
            let tag = if row == 0 || column == 0 { "th" } else { "td" };
            html += &format!("<{tag} style=\"{style}\">{}</{tag}>", cell.text());
        }
        html += "</tr>\n";
    }
    html + "</table>"
}

fn background(cell: Cell) -> &'static str {
    match cell {
        Cell::Sum { term, repeated, .. } => match (term, repeated) {
            (Term::Product, _) => "#f8c9c4",
            (Term::DataData, false) => "#dccbee",
            (Term::DataData, true) => "#f3edf9",
            (Term::DataMask, false) => "#bcd7f5",
            (Term::DataMask, true) => "#e9f2fc",
            (Term::MaskData, false) => "#bfe5c4",
            (Term::MaskData, true) => "#eaf7ec",
            (Term::MaskMask, false) => "#f7e3a1",
            (Term::MaskMask, true) => "#fdf7e1",
        },
        Cell::Precomputed => "#eee",
        Cell::Origin | Cell::Exponent(_) | Cell::Elided => "#fff",
    }
}
