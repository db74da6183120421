//! Matrix files, through the public API.

mod archives;
mod columns;
mod containers;
mod doubts;
mod market;
mod npy;
mod numbers;
mod octave;
mod output;
mod parquet;
mod plain_data;
mod replacing;
mod sparse;
mod support;
mod tables;
mod text_forms;
