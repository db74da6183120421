//! Text tables. The first rows decide the delimiter and the layout, and every row is held to them.

mod body;
mod columns;
mod cursor;
mod decimal;
mod delimiter;
mod header_level;
mod heading;
mod judge;
mod label;
mod layout;
mod names;
mod number_header;
mod quote;
mod reader;
mod sample;
mod top;
mod top_row;
mod vocabulary;
mod writer;

pub(super) use reader::read;
pub(super) use writer::TableWriter;
