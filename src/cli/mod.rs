//! The command line.

mod audit;
mod bench;
mod cluster;
mod keys;
mod multiply;
mod options;
mod placed;
mod plan;
mod progress;
mod reading;
mod run;
mod store;
mod trial;
mod upkeep;
mod worker;

use std::ffi::OsString;
use std::io::Write;

use clap::{CommandFactory, Parser, Subcommand};
use serde_json::Value;

use crate::report::{check_printed, print};
use crate::{Error, ErrorKind, Wording};

/// Secure distributed matrix multiplication: get AB from workers that learn nothing of A or B.
#[derive(Parser)]
#[command(name = "sdmm", bin_name = "sdmm", version, after_help = EXIT_STATUS)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print the report as one JSON object
    #[arg(long, global = true)]
    json: bool,
}

const EXIT_STATUS: &str =
    "Exit status: 0 done; 1 the job failed; 2 bad usage or input; 3 the audit did not pass.";

#[derive(Subcommand)]
enum Command {
    /// Run a scripted session
    Run(run::RunCommand),
    /// Multiply two matrix files privately
    Multiply(Box<multiply::MultiplyCommand>),
    /// Share a matrix with the workers once, for many cheap products
    Place(Box<placed::PlaceCommand>),
    /// Check, list, fetch, share again, append to or delete from placed matrices
    #[command(subcommand)]
    Placed(upkeep::PlacedCommand),
    /// Free a placed matrix's shares
    Release(placed::ReleaseCommand),
    /// Deal bundles into a store, for later jobs
    Precompute(store::PrecomputeCommand),
    /// List, verify or destroy stored bundles
    #[command(subcommand)]
    Store(store::StoreCommand),
    /// Choose a scheme and show what it costs
    Plan(plan::PlanCommand),
    /// Prove a scheme private, or show the attack
    Audit(audit::AuditCommand),
    /// Make and inspect keys for mutual TLS
    #[command(subcommand)]
    Keys(keys::KeysCommand),
    /// Serve as a worker
    Worker(worker::WorkerCommand),
    /// Start a trial cluster, add a worker to a cluster file, or check one
    #[command(subcommand)]
    Cluster(cluster::ClusterCommand),
    /// Measure this machine
    #[command(subcommand)]
    Bench(bench::BenchCommand),
    /// Print a script that completes these commands in a shell
    Completions { shell: clap_complete::Shell },
}

/// Standard output, in the form asked for.
#[derive(Clone, Copy)]
struct Output {
    json: bool,
}

impl Output {
    /// Prints one of the two forms of a report.
    fn report(self, (text, json): (String, Value)) {
        if self.json { print(json) } else { print(text) }
    }
}

fn print_completions(shell: clap_complete::Shell) -> crate::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "sdmm", &mut script);
    print(String::from_utf8_lossy(&script).trim_end());
    Ok(())
}

/// Runs the `sdmm` command with these arguments, the program's name first, and returns its exit
/// status.
pub fn run_command_line(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> u8 {
    crate::api::use_one_arena();
    let words: Vec<OsString> = arguments.into_iter().map(Into::into).collect();
    let Arguments { command, json } = match Arguments::try_parse_from(&words) {
        Ok(arguments) => arguments,
        Err(usage) => {
            let _ = usage.print();
            return if usage.use_stderr() { 2 } else { 0 };
        }
    };
    let output = Output { json };
    let outcome = match command {
        Command::Run(command) => command.run(output),
        Command::Multiply(command) => command.run(output),
        Command::Place(command) => command.run(output),
        Command::Placed(command) => command.run(output),
        Command::Release(command) => command.run(output),
        Command::Precompute(command) => command.run(output),
        Command::Store(command) => command.run(output),
        Command::Plan(command) => command.run(output),
        Command::Audit(command) => command.run(output),
        Command::Keys(command) => command.run(output),
        Command::Worker(command) => command.run(output),
        Command::Cluster(command) => command.run(output, &words[1..]),
        Command::Bench(command) => command.run(output),
        Command::Completions { shell } => print_completions(shell),
    };
    let printed = check_printed().map_err(|error| {
        Error::system("the work is done, but its report cannot be written", error)
    });
    outcome.and(printed).err().map_or(0, |error| {
        let error = error.worded(Wording::CommandLine);
        let _ = writeln!(std::io::stderr(), "error: {error}");
        match error.kind() {
            ErrorKind::Input => 2,
            ErrorKind::Audit => 3,
            _ => 1,
        }
    })
}
