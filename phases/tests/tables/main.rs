//! Degree tables, checked by plain counting.

mod counting;
mod gasp;
mod paper;
mod reference;
