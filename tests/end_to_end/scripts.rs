use std::fs;

use crate::support::{Folder, examples};

#[test]
fn every_example_passes_its_own_expectations() {
    let folder = Folder::new();
    folder.copy_in(&examples(), "examples");
    let _ = fs::remove_dir_all(folder.path("examples/kept.store"));
    let names = fs::read_dir(examples())
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut scripts: Vec<_> = names.filter(|name| name.ends_with(".toml")).collect();
    scripts.sort();
    assert_eq!(scripts.len(), 10);
    for script in scripts {
        assert_eq!(folder.ok(&format!("run examples/{script}"))["passed"], true);
    }
    folder.fails("run examples/store-spend.toml", 1, "sdmm precompute --store");
}

const START: &str = "[[steps]]\ndo = 'precompute'\nshape = '2x2x2'\n[[steps]]\n";
const PRODUCT: &str = "do = 'multiply'\na = 'a.csv'\nb = 'b.csv'\n";

#[test]
fn mistakes_are_reported_with_their_line_before_any_step_runs() {
    let folder = Folder::new();
    let mistakes = [
        ("do = 'multipy'".into(), "line 5: `do`"),
        ("do = 'multiply'\na = [[1, 2], [3]]".into(), "line 6: row 2"),
        ("do = 'multiply'\na = [[1, 'x987']]".into(), "line 6: row 1, column 2"),
        ("do = 'multiply'\na = [[987, ".into(), "line 6"),
        ("do = 'multiply'\na = 'a.csv'".into(), "line 4: the key `b` is missing"),
        ("do = 'multiply'\na = 'a.csv'\nb = 'none.csv'".into(), "line 7: none.csv"),
        (
            "do = 'multiply'\na = 'a.csv'\nb = { result = 'later' }".into(),
            "line 7: no earlier step",
        ),
        ("do = 'multiply'\na = 'a.csv'\nb = [[987]]".into(), "line 4: the shapes do not match"),
        (format!("{PRODUCT}numbrs = 'auto'"), "line 8: unknown key `numbrs`"),
        (format!("{PRODUCT}scheme = {{ K = 0 }}"), "line 8: K is 0"),
        (format!("{PRODUCT}scheme = {{ workers = 2, T = 2 }}"), "line 8: 2 workers are too few"),
        (
            format!("{PRODUCT}fresh = true\nfaults = {{ dead = [9] }}"),
            "line 4: there is no worker 9",
        ),
        ("do = 'expect'\nleaks = 0".into(), "line 4: this needs an earlier `attack`"),
        ("do = 'expect'".into(), "line 4: this step expects nothing"),
    ];
    for (step, cause) in mistakes {
        folder.write("script.toml", format!("{START}{step}"));
        assert!(!folder.fails("run script.toml --store s", 2, cause).contains("987"));
        assert!(!folder.path("s").exists());
    }
    folder.write("script.toml", "version = 2");
    folder.fails("run script.toml", 2, "upgrade");
}

#[test]
fn unmet_expectations_and_failed_steps_end_the_script() {
    let folder = Folder::new();
    let endings = [
        (
            "[[steps]]\ndo = 'expect'\nequals = [[19, 22], [43, 51]]",
            1,
            "line 8: the result differs from the expected matrix, first at row 2, column 2",
        ),
        ("[[steps]]\ndo = 'expect'\nworkers = 99", 1, "expected workers = 99"),
        ("[[steps]]\ndo = 'expect'\navailable = 1", 1, "found 0"),
        ("[[steps]]\ndo = 'audit'\ncoalition = 2", 3, "the audit did not pass"),
        ("faults = { lying = [1] }", 1, "worker 1 gave a wrong answer"),
        (
            "faults = { slow = [0] }\ntimeout = 0.5",
            1,
            "worker 0 did not answer before the deadline",
        ),
    ];
    for (ending, status, cause) in endings {
        folder.write("script.toml", format!("{START}{PRODUCT}{ending}"));
        folder.fails("run script.toml", status, cause);
    }
}

#[test]
fn a_later_step_reads_what_an_earlier_one_wrote() {
    let folder = Folder::new();
    folder.write("ab.csv", "0,0\n0,0\n");
    let second = "do = 'multiply'\na = 'ab.csv'\nb = [[1], [0]]\noutput = 'first.csv'";
    folder.write(
        "script.toml",
        format!("\u{feff}[[steps]]\n{PRODUCT}output = 'ab.csv'\n[[steps]]\n{second}"),
    );
    folder.ok("run script.toml");
    assert_eq!(folder.read("first.csv"), "19\n43\n");
}
