//! No option is silently ignored: the table in `options.txt`, through each front end.

use std::fs;
use std::path::Path;
use std::time::Duration;

use sdmm::{Client, Cluster, Job, Matrix, Scheme, Store};
use serde_json::Value;

use crate::released::flags_of;
use crate::support::{Folder, examples, files_under};
use crate::workers::{Worker, list_all, plain_workers};

const TABLE: &str = include_str!("options.txt");
/// The options that have another name in a script's `scheme` table.
const SCHEME_KEYS: [(&str, &str); 5] = [
    ("colluders", "T"),
    ("a_blocks", "K"),
    ("b_blocks", "L"),
    ("inner_blocks", "M"),
    ("scheme", "file"),
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Work {
    WholeProduct,
    Placing,
    PlacedProduct,
}

/// An option's Python name, and its value as TOML writes it.
type Setting<'a> = (&'a str, &'a str);

/// The report and the warnings of work that was done, or the error that refused it.
type Outcome = Result<(Value, String), String>;

fn rows() -> impl Iterator<Item = (Vec<Setting<'static>>, Vec<&'static str>)> {
    TABLE.lines().filter(|line| !line.starts_with('#')).map(|line| {
        let mut cells = line.split('|').map(str::trim);
        let settings = cells.next().unwrap().split(' ').map(|it| it.split_once('=').unwrap());
        (settings.collect(), cells.collect())
    })
}

/// A folder with the files that the table names, a running cluster, and a matrix placed on it.
fn prepared() -> (Folder, Vec<Worker>) {
    let folder = Folder::new();
    folder.write("a.csv", "0.1,0.2\n0.3,0.4\n");
    folder.write("b.csv", "0.5,0.6\n0.7,0.8\n");
    let schemes = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/end_to_end/option_schemes");
    folder.copy_in(&schemes, "");
    let workers = plain_workers(&folder, 7);
    list_all(&folder, &workers);
    folder.ok("place a.csv -o a.placed --cluster cluster.toml -K 1 -T 1 --spare 0");
    (folder, workers)
}

fn is_met(folder: &Folder, expected: &str, outcome: &Outcome) -> bool {
    let (report, warnings) = match outcome {
        Ok(done) => done,
        Err(error) => {
            let cause = expected.strip_prefix("refused ");
            let not_taken = ["unknown key", "unexpected argument", "remove the other keys"];
            return not_taken.iter().any(|text| error.contains(text))
                || cause.is_some_and(|cause| error.contains(cause));
        }
    };
    let text_of = |key: &str| report[key].to_string().replace('"', "");
    match expected.split_once([' ', '=', '<']).unwrap() {
        ("refused", _) => false,
        ("warns", text) => warnings.contains(text),
        ("writes", path) => folder.path(path).exists(),
        _ if warnings.contains("no effect") => false,
        (key, limit) if expected.contains('<') => {
            text_of(key).parse::<f64>().unwrap() < limit.parse().unwrap()
        }
        (key, start) => text_of(key).starts_with(start),
    }
}

fn check_table(front_end: impl Fn(&Folder, Work, &[Setting]) -> Outcome) {
    let (folder, _workers) = prepared();
    let mut unmet = vec![];
    for (settings, cells) in rows() {
        let works = [Work::WholeProduct, Work::Placing, Work::PlacedProduct];
        for (work, expected) in works.into_iter().zip(cells) {
            let outcome = front_end(&folder, work, &settings);
            if !is_met(&folder, expected, &outcome) {
                unmet.push(format!("{settings:?}, {work:?}: not `{expected}` but {outcome:?}"));
            }
            for written in ["out.csv", "bounds.csv", "t", "empty"].map(|name| folder.path(name)) {
                let _ = fs::remove_file(&written).or_else(|_| fs::remove_dir_all(&written));
            }
        }
    }
    assert!(unmet.is_empty(), "{}", unmet.join("\n"));
}

fn library_job(folder: &Folder, settings: &[Setting]) -> sdmm::Result<Job> {
    let file = settings.iter().find(|(name, _)| *name == "scheme");
    let read = file.map(|(_, path)| Scheme::read(folder.path(path.trim_matches('"'))));
    let mut scheme = read.transpose()?.unwrap_or_default();
    let mut job = Job::new();
    for &(name, value) in settings {
        let word = value.trim_matches('"');
        let count = || word.parse().unwrap();
        let real = || word.parse().unwrap();
        match name {
            "scheme" => {}
            "colluders" => scheme = scheme.colluders(count()),
            "collusion" => scheme = scheme.collusion(real()),
            "workers" => scheme = scheme.workers(count()),
            "a_blocks" => scheme = scheme.a_blocks(count()),
            "b_blocks" => scheme = scheme.b_blocks(count()),
            "inner_blocks" => scheme = scheme.inner_blocks(count()),
            "family" => scheme = scheme.family(word.parse()?),
            "chain" => scheme = scheme.chain(count()),
            "precompute" if word == "true" => scheme = scheme.with_precomputation(),
            "precompute" => scheme = scheme.without_precomputation(),
            "spare" => scheme = scheme.spare(count()),
            "field" => scheme = scheme.field_named(word)?,
            "link_speed" => scheme = scheme.link_speed(real()),
            "store" => job = job.store(&Store::open(folder.path(word))?),
            "cluster" => job = job.cluster(&Cluster::read(folder.path(word))?),
            "timeout" => job = job.timeout(Duration::from_secs_f64(real())),
            "numbers" => job = job.numbers(word.parse()?),
            "tolerance" => job = job.tolerance(real()),
            "digits" => job = job.digits(word.parse().unwrap()),
            "output" => job = job.output(folder.path(word)),
            "bounds" => job = job.bounds(folder.path(word)),
            "transcript" => job = job.transcript(folder.path(word)),
            "budget" => job = job.budget(count() as u64),
            "insecure_skip_audit" => job = job.insecure_skip_audit(),
            _ => panic!("give `{name}` its method here"),
        }
    }
    Ok(job.scheme(scheme))
}

fn through_library(
    folder: &Folder,
    work: Work,
    settings: &[Setting],
) -> sdmm::Result<(String, String)> {
    let job = library_job(folder, settings)?;
    let b = Matrix::read(folder.path("b.csv"))?;
    Ok(match work {
        Work::WholeProduct => {
            let product = job.multiply(&Matrix::read(folder.path("a.csv"))?, &b)?;
            (product.to_json(), product.warnings().concat())
        }
        Work::Placing => {
            let placed = Client::new().place_file(&job, folder.path("a.csv"))?;
            // The options that name files hold for its products.
            let _ = placed.multiply(&b);
            (placed.to_json(), placed.warnings().concat())
        }
        Work::PlacedProduct => {
            let placed = Client::new().open_placed(&job, folder.path("a.placed"))?;
            (placed.multiply(&b)?.to_json(), placed.warnings().concat())
        }
    })
}

fn run(folder: &Folder, arguments: &str) -> Outcome {
    let output = folder.command(arguments).arg("--json").output().unwrap();
    let messages = String::from_utf8(output.stderr).unwrap();
    if !output.status.success() {
        return Err(messages);
    }
    Ok((serde_json::from_slice(&output.stdout).unwrap(), messages))
}

fn flag(name: &str) -> String {
    match SCHEME_KEYS.iter().find(|(option, key)| *option == name && key.len() == 1) {
        Some((_, letter)) => format!("-{letter}"),
        None => format!("--{}", name.replace('_', "-")),
    }
}

fn through_command_line(folder: &Folder, work: Work, settings: &[Setting]) -> Outcome {
    let mut line = String::from(match work {
        Work::WholeProduct => "multiply a.csv b.csv",
        Work::Placing => "place a.csv",
        Work::PlacedProduct => "multiply a.placed b.csv",
    });
    for &(name, value) in settings {
        line += &match value.trim_matches('"') {
            "true" => format!(" {}", flag(name)),
            "false" => format!(" --no-{name}"),
            word => format!(" {} {word}", flag(name)),
        };
    }
    if !line.contains("--output") {
        line += if work == Work::Placing { " -o new.placed" } else { " -o c.csv" };
    }
    if work == Work::Placing && !line.contains("--cluster") {
        line += " --cluster cluster.toml";
    }
    run(folder, &line)
}

fn through_script(folder: &Folder, work: Work, settings: &[Setting]) -> Outcome {
    let [mut of_script, mut of_step, mut of_scheme] = [const { String::new() }; 3];
    for &(name, value) in settings {
        let renamed = SCHEME_KEYS.iter().find(|(option, _)| *option == name);
        let table = match name {
            "store" | "budget" | "insecure_skip_audit" if work != Work::PlacedProduct => {
                &mut of_script
            }
            "collusion" | "workers" | "family" | "chain" | "precompute" | "spare" | "field"
            | "link_speed" => &mut of_scheme,
            _ if renamed.is_some() => &mut of_scheme,
            _ => &mut of_step,
        };
        *table += &format!("{} = {value}\n", renamed.map_or(name, |(_, key)| key));
    }
    let place = "[[steps]]\ndo = 'place'\nname = 'A'\na = 'a.csv'\n";
    let multiply = "[[steps]]\ndo = 'multiply'\nb = 'b.csv'\n";
    let by_placed = format!("{multiply}a = {{ placed = 'A' }}\n");
    let keys = format!("{of_step}[steps.scheme]\n{of_scheme}");
    let (steps, position) = match work {
        Work::WholeProduct => (format!("{multiply}a = 'a.csv'\n{keys}"), 0),
        Work::Placing if of_script.contains("store") => (format!("{place}{keys}"), 0),
        Work::Placing => (format!("{place}{keys}{by_placed}"), 0),
        Work::PlacedProduct => {
            (format!("{place}scheme = {{ K = 1, T = 1, spare = 0 }}\n{by_placed}{keys}"), 1)
        }
    };
    folder.write("script.toml", of_script + &steps);
    let (report, messages) = run(folder, "run script.toml")?;
    Ok((report["steps"][position].clone(), messages))
}

#[test]
fn the_library_honours_or_refuses_every_option() {
    check_table(|folder, work, settings| {
        let (report, warnings) =
            through_library(folder, work, settings).map_err(|error| error.to_string())?;
        Ok((serde_json::from_str(&report).unwrap(), warnings))
    });
}

#[test]
fn the_command_line_honours_or_refuses_every_option() {
    check_table(through_command_line);
}

#[test]
fn scripts_honour_or_refuse_every_option() {
    check_table(through_script);
}

/// How the flags for reading files begin. The tests of inputs show that they are honoured.
const READING_FLAGS: [&str; 10] = [
    "--transpose",
    "--header",
    "--labels",
    "--columns",
    "--drop",
    "--decimal",
    "--delimiter",
    "--encoding",
    "--quotes",
    "--array",
];

#[test]
fn the_table_has_every_flag_of_a_job() {
    let folder = Folder::new();
    let mut known: Vec<_> = rows().flat_map(|(row, _)| row).map(|(name, _)| flag(name)).collect();
    known.extend(["-o", "-h", "--help", "--json", "--no-precompute"].map(String::from));
    for flag in ["multiply", "place"].iter().flat_map(|command| flags_of(&folder, command)) {
        let is_for_reading = READING_FLAGS.iter().any(|start| flag.starts_with(start));
        let is_known = known.iter().any(|name| name == flag.trim_end_matches('='));
        assert!(is_for_reading || is_known, "add {flag} to options.txt");
    }
}

#[test]
fn flags_for_an_operand_that_is_not_read_get_a_warning() {
    let (folder, _workers) = prepared();
    let commands = [
        ("place a.csv -o new.placed --cluster cluster.toml", "-b"),
        ("multiply a.placed b.csv -o c.csv", "-a"),
    ];
    for (command, ending) in commands {
        let flags = flags_of(&folder, command.split(' ').next().unwrap());
        let mut tried = 0;
        for flag in flags.iter().filter(|flag| flag.trim_end_matches('=').ends_with(ending)) {
            let value = match flag.strip_suffix('=') {
                Some(name) if ["--header", "--labels"].contains(&&name[..name.len() - 2]) => "yes",
                Some(_) => "1",
                None => "",
            };
            let (_, messages) = run(&folder, &format!("{command} {flag}{value}")).unwrap();
            let warning = format!("{} has no effect", flag.trim_end_matches('='));
            assert_eq!(messages.contains(&warning), flag != "--transpose-a", "{flag}: {messages}");
            tried += 1;
        }
        assert!(tried >= 5);
    }
}

#[test]
fn the_front_ends_reach_the_inner_crates_only_through_the_library() {
    let root = examples().with_file_name("");
    let files = ["src/cli", "src/script", "python/src"].map(|name| files_under(&root.join(name)));
    for file in files.concat() {
        let source = fs::read_to_string(&file).unwrap();
        for name in ["algebra", "formats", "phases", "runtime", "schemes", "storage"] {
            assert!(!source.contains(&format!("sdmm_{name}")), "{file:?} uses `{name}` directly");
        }
    }
}
