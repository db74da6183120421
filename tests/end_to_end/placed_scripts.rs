//! Scripts that change a placed matrix, and what its workers can learn from all its sharings.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::{Folder, examples};

/// Runs a script of these steps, each the keys of an inline table, and returns their reports.
#[track_caller]
fn run(folder: &Folder, top: &str, steps: &[&str]) -> Vec<Value> {
    write(folder, top, steps);
    folder.ok("run script.toml")["steps"].as_array().unwrap().clone()
}

/// Writes `script.toml`, in which the first step is on line 3.
fn write(folder: &Folder, top: &str, steps: &[&str]) {
    let tables: String = steps.iter().map(|keys| format!("{{ {keys} }},\n")).collect();
    folder.write("script.toml", format!("{top}\nsteps = [\n{tables}]"));
}

/// The steps whose views gave something away to an attack.
fn origins(attack: &Value) -> BTreeSet<&str> {
    attack["leaks"].as_array().unwrap().iter().map(|leak| leak["from"].as_str().unwrap()).collect()
}

/// Four sharings of equal size, and then an audit of them.
const SHARINGS: [&str; 5] = [
    "do = 'place', name = 'a', a = { random = '64x32' }",
    "do = 'append', placed = 'a', rows = { random = '64x32' }",
    "do = 'reshare', placed = 'a'",
    "do = 'append', placed = 'a', rows = { random = '64x32' }",
    "do = 'audit', jobs = ['a']",
];
const SCHEME: &str = "scheme = { K = 1, T = 2 }";

#[test]
fn the_example_passes() {
    let folder = Folder::new();
    folder.copy_in(&examples().join("placed"), "placed");
    assert_eq!(folder.ok("run placed/upkeep.toml")["passed"], true);
}

#[test]
fn t_workers_learn_nothing_from_all_the_sharings_and_one_more_learns_each() {
    let attacks = [
        "do = 'attack', jobs = ['a'], workers = [0, 2]",
        "do = 'attack', jobs = ['a'], workers = [0, 1, 2]",
    ];
    let steps = run(&Folder::new(), SCHEME, &[&SHARINGS[..], &attacks].concat());
    assert_eq!(steps[4]["live"]["jobs"], 4);
    assert_eq!(steps[4]["live"]["passed"], true);
    assert!(origins(&steps[5]).is_empty());
    assert_eq!(origins(&steps[6]), ["step 1", "step 2", "step 3", "step 4"].into());
}

#[test]
fn a_bad_dealer_is_found_out_across_the_sharings() {
    let ending =
        ["do = 'expect', live_tests_pass = false", "do = 'attack', jobs = ['a'], workers = [0, 2]"];
    let attack = |flaw: &str| {
        let top = format!("insecure_dealer = '{flaw}'\n{SCHEME}");
        run(&Folder::new(), &top, &[&SHARINGS[..], &ending].concat()).pop().unwrap()
    };
    // The live tests find all three flaws. The attack exploits only this last one.
    attack("biased");
    attack("repeats-mask");
    assert!(origins(&attack("reuses-masks")).contains("step 1 minus step 4"));
}

#[test]
fn one_worker_reads_a_placed_matrix_whose_masks_were_used_for_zeros() {
    let steps = [
        "do = 'place', name = 'a', a = [[5, 6], [7, 8]], numbers = 'modular'",
        "do = 'place', name = 'zeros', a = [[0, 0], [0, 0]], numbers = 'modular'",
        "do = 'attack', name = 'found', jobs = ['a', 'zeros'], workers = [0]",
        "do = 'expect', leaks = 1",
    ];
    let folder = Folder::new();
    run(&folder, &format!("insecure_dealer = 'reuses-masks'\n{SCHEME}"), &steps);
    write(&folder, SCHEME, &steps);
    folder.fails("run script.toml", 1, "expected leaks = 1, but found 0");
}

#[test]
fn raising_t_does_not_mend_the_old_shares() {
    let steps = [
        SHARINGS[0],
        "do = 'reshare', placed = 'a', scheme = { T = 3 }",
        "do = 'reshare', placed = 'a', scheme = { K = 2 }",
        "do = 'attack', jobs = ['a'], workers = [0, 1, 2]",
    ];
    let steps = run(&Folder::new(), SCHEME, &steps);
    assert_eq!([&steps[2]["K"], &steps[2]["T"]], [2, 3]);
    assert_eq!(origins(&steps[3]), ["step 1"].into());
}

#[test]
fn a_wide_matrix_with_stored_masks_is_changed_multiplied_and_fetched() {
    let folder = Folder::new();
    folder.write("wide.csv", "x,y,z\n1,2,3\n4,5,6\n");
    folder.write("more.csv", "z,x,y\n9,7,8\n");
    let steps = [
        "do = 'place', name = 'a', a = 'wide.csv'",
        "do = 'precompute', placed = 'a', count = 2, refill = true",
        "do = 'append', placed = 'a', rows = 'more.csv'",
        "do = 'multiply', a = { placed = 'a' }, b = [[1], [10], [100]]",
        "do = 'expect', equals = [[321], [654], [987]], plain_product = true",
        "do = 'delete', placed = 'a', rows = [1, 1]",
        "do = 'reshare', placed = 'a', scheme = { T = 3 }",
        "do = 'multiply', a = { placed = 'a' }, b = [[1], [10], [100]]",
        "do = 'expect', equals = [[321], [987]], plain_product = true",
        "do = 'fetch', placed = 'a', name = 'back', output = 'back.csv'",
        "do = 'expect', equals = { placed = 'a' }",
        "do = 'multiply', a = { result = 'back' }, b = [[1], [1], [1]], fresh = true",
        "do = 'expect', equals = [[6], [24]]",
        "do = 'check', placed = 'a'",
        "do = 'attack', jobs = ['a'], workers = [0, 1]",
        "do = 'expect', leaks = 0, faulty_workers = [], spare_for_products = 0",
    ];
    run(&folder, SCHEME, &steps);
    assert_eq!(folder.read("back.csv"), "x,y,z\n1,2,3\n7,8,9\n");
}

#[test]
fn mistakes_and_faults_end_the_script_at_their_line() {
    let folder = Folder::new();
    let check = "do = 'check', placed = 'a', faults = { lying = [1] }";
    let endings: [(&[&str], i32, &str); 10] = [
        (&["do = 'append', placed = 'a', rows = [[1]]"], 2, "line 4: the new rows have 1"),
        (&["do = 'delete', placed = 'a', rows = [2]"], 2, "line 4: `rows` must be from 0 to 1"),
        (&["do = 'delete', placed = 'a', rows = [0, 1]"], 2, "leave at least one row"),
        (&["do = 'reshare', placed = 'a', scheme = { workers = 2 }"], 2, "line 4: 2 workers"),
        (&["do = 'fetch'"], 2, "line 4: the key `placed` is missing"),
        (&["do = 'list'"], 2, "--cluster"),
        (&["do = 'expect', spare_for_data = 1"], 2, "an earlier `check`"),
        (&[check], 1, "line 4"),
        (&[check, "do = 'expect', faulty_workers = []"], 1, "but found [1]"),
        (&["do = 'fetch', placed = 'a'", "do = 'expect', equals = [[1, 2], [3, 5]]"], 1, "row 2"),
    ];
    for (ending, status, cause) in endings {
        let place = ["do = 'place', name = 'a', a = [[1, 2], [3, 4]]"];
        write(&folder, SCHEME, &[&place, ending].concat());
        folder.fails("run script.toml", status, cause);
    }
}
