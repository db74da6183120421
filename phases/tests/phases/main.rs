//! The phases in memory, against big integers, exact rationals and brute force.

mod audit;
mod by_hand;
mod numbers;
mod placed_numbers;
mod protocol;
mod support;
