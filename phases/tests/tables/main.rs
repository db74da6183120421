//! Degree tables, checked by plain counting.

mod counting;
mod gasp;
mod reference;
