//! Grids that the planner makes, from every front end but Python's.

use sdmm::{Family, Scheme};
use serde_json::{Value, json};

use super::{column, printed};
use crate::support::{Folder, MULTIPLY};

/// Writes a 7×11 and an 11×5 matrix, which no grid cuts evenly, and returns their product as text.
fn uneven_inputs(folder: &Folder) -> String {
    let text = |rows, cols, entry: &dyn Fn(i64, i64) -> i64| -> String {
        let line = |row| Vec::from_iter((0..cols).map(|col| entry(row, col).to_string())).join(",");
        (0..rows).map(|row| line(row) + "\n").collect()
    };
    let a = |row: i64, col: i64| (row * 37 + col * col * 11) % 101 - 50;
    let b = |row: i64, col: i64| (row * row * 5 + col * 53) % 89 - 44;
    folder.write("a.csv", text(7, 11, &a));
    folder.write("b.csv", text(11, 5, &b));
    text(7, 5, &|row, col| (0..11).map(|at| a(row, at) * b(at, col)).sum())
}

#[test]
fn grids_of_every_kind_give_the_product_with_and_without_a_store() {
    let folder = Folder::new();
    let product = uneven_inputs(&folder);
    for (flags, family, blocks) in [
        ("-K 2 -M 3 -L 2 -T 4 --no-precompute", "grid", [2, 3, 2]),
        ("-K 2 -M 3 -L 3 -T 2 --family grid", "grid", [2, 3, 3]),
        ("-K 2 -M 4 -L 2 -T 4 --family stand-in", "stand-in", [2, 4, 2]),
        ("-K 3 -M 2 -L 2 -T 2 --family grid --spare 2", "grid", [3, 2, 2]),
        ("-K 2 -M 2 -T 3 --family grid --field bn254", "grid", [2, 2, 1]),
        ("-K 4 -L 3 -T 3 --family dog-rs --no-precompute", "dog-rs", [4, 1, 3]),
    ] {
        folder.ok(&format!("precompute --store s --shape 7x11x5 {flags}"));
        for source in [flags, "--store s"] {
            let job = folder.ok(&format!("{MULTIPLY} {source}"));
            assert_eq!((&job["family"], &job["blocks"]), (&json!(family), &json!(blocks)));
            assert_eq!(folder.read("c.csv"), product, "{flags}");
        }
    }
}

#[test]
fn the_plan_for_26_workers_moves_a_third_fewer_bytes_and_is_drawn() {
    let folder = Folder::new();
    let bytes = |plan: &Value| -> f64 {
        ["bytes_up", "bytes_down"].iter().map(|key| plan["cost"][key].as_f64().unwrap()).sum()
    };
    let grid = folder.ok("plan --workers 26 -T 4 -o grid.toml");
    assert_eq!((&grid["blocks"], &grid["workers"]), (&json!([2, 3, 2]), &json!(22)));
    assert!(bytes(&grid) < 0.67 * bytes(&folder.ok("plan --workers 26 -T 4 -M 1")));
    assert_eq!(folder.ok("audit --scheme grid.toml -M 3")["method"], "structure");
    folder.fails("audit --scheme grid.toml -M 2", 2, "drop -M 2");
    // Each of the four blocks of AB has three terms, and the legend has two more brackets.
    assert_eq!(printed(&folder, "plan --scheme grid.toml").matches('[').count(), 12 + 2);

    let rows = &folder.ok("plan -K 2 -M 1..3 -L 2 -T 2 --no-precompute")["plans"];
    assert_eq!(
        [column(rows, "M"), column(rows, "workers")],
        [json!([1, 2, 3]), json!([10, 14, 18])]
    );
    folder.fails("plan -M 2 --family gasp", 2, "drop -M, or use --family grid");
    folder.fails("plan --workers 26 -T 4 --paper", 2, "-M 1");
}

#[test]
fn advice_repeats_the_grid_that_a_store_was_dealt_for() {
    let folder = Folder::new();
    folder.ok("precompute --store s --shape 2x2x2 -K 2 -M 3 -L 2 -T 2");
    let first = folder.multiplies("--store s");
    for (flags, blocks) in [("", [2, 3, 2]), ("-M 2", [2, 2, 2]), ("-K 1 -L 1", [1, 1, 1])] {
        let advice = folder.fails(&format!("{MULTIPLY} --store s {flags}"), 1, "sdmm precompute");
        folder.ok(advice.lines().last().unwrap().trim().strip_prefix("sdmm ").unwrap());
        let job = folder.multiplies(&format!("--store s {flags}"));
        assert_eq!((&job["blocks"], &job["T"]), (&json!(blocks), &first["T"]), "{advice}");
    }
}

#[test]
fn scripts_and_the_library_take_m() {
    let folder = Folder::new();
    let script = "[scheme]\nK = 2\nM = 2\nL = 2\nT = 2\nfamily = 'grid'\nspare = 1\n\
        [[steps]]\ndo = 'multiply'\na = 'a.csv'\nb = 'b.csv'\nfaults = { lying = [3] }\n\
        [[steps]]\ndo = 'expect'\nplain_product = true\nfaulty_workers = [3]";
    folder.write("script.toml", script);
    folder.ok("run script.toml");
    folder.write("script.toml", script.replace("'grid'", "'gasp'"));
    folder.fails("run script.toml", 2, "drop `M`");

    let sizes = Scheme::new().a_blocks(2).inner_blocks(3).b_blocks(2).colluders(4);
    let plan = sizes.family(Family::GRID).without_precomputation().plan().unwrap();
    assert!(plan.workers() == 22 && plan.table_html().unwrap().contains("modulo 22"));
}
