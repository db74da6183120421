//! Degree tables, checked by plain counting.

mod chains;
mod counting;
mod cyclic;
mod gasp;
mod grid;
mod integer;
mod paper;
mod reference;
