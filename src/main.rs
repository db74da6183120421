//! The `sdmm` command.

use std::process::ExitCode;

/// An allocator that reuses freed blocks and keeps to huge pages, where glibc would fault memory in
/// afresh.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    // With a handler, passing a limit on file size is an error to report instead of a kill.
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Default::default());
    ExitCode::from(sdmm::run_command_line(std::env::args_os()))
}
