//! Plans and audits of schemes that users write down.

mod brute_force;
mod grids;

use serde_json::{Value, json};

use crate::support::{Folder, MULTIPLY, examples};

fn with_examples() -> Folder {
    let folder = Folder::new();
    folder.copy_in(&examples().join("schemes"), ".");
    folder
}

fn printed(folder: &Folder, arguments: &str) -> String {
    String::from_utf8(folder.command(arguments).output().unwrap().stdout).unwrap()
}

fn column(rows: &Value, key: &str) -> Value {
    rows.as_array().unwrap().iter().map(|row| row[key].clone()).collect()
}

#[test]
fn each_example_has_its_worker_count_and_passes_the_whole_auditor() {
    let folder = with_examples();
    folder.write("matdot.toml", folder.read("matdot.toml").replace("field = 29", ""));
    for (name, workers) in [("shamir", 5), ("matdot", 5), ("grid", 18), ("cyclic", 17)] {
        let scheme = format!("--scheme {name}.toml");
        let audit = folder.ok(&format!("audit {scheme} --live 2 -o copy.toml"));
        assert_eq!((&audit["workers"], &audit["method"]), (&json!(workers), &json!("structure")));
        folder.ok("precompute --store s --shape 5x4x3 --evaluated --scheme copy.toml");
        folder.multiplies(&format!("{scheme} --store s"));
        assert_eq!(folder.multiplies(&format!("{scheme} --field 239"))["field"], "239");
    }
    let counted = folder.ok("audit --scheme shamir.toml --field 7 --enumerate");
    assert_eq!(counted["enumeration"]["uneven"], json!([]));
    folder.fails("audit --scheme f29.toml --field 31", 2, "drop --field 31");
    folder.write("open.toml", folder.read("f29.toml").replace("field = 29", ""));
    folder.fails("audit --scheme open.toml", 2, "line 9: `points` need a `field`");
    assert_eq!(folder.report("audit --scheme open.toml --field 31", 3)["verdict"], "insecure");
}

#[test]
fn a_script_attacks_a_linear_scheme_and_survives_a_liar() {
    let folder = with_examples();
    let shamir = folder.read("shamir.toml").replace("precompute = false", "spare = 2");
    folder.write("spares.toml", shamir);
    let script = "[scheme]\nfile = 'spares.toml'\nfield = 1009\n\
        [[steps]]\ndo = 'multiply'\na = 'a.csv'\nb = 'b.csv'\nfaults = { lying = [0], dead = [3] }\n\
        [[steps]]\ndo = 'attack'\nworkers = [1, 2, 4]\n\
        [[steps]]\ndo = 'expect'\nplain_product = true\nfaulty_workers = [0, 3]\nleaks = 2";
    folder.write("script.toml", script);
    folder.ok("run script.toml");
}

#[test]
fn the_lighter_dealers_run_from_a_store_with_spares() {
    let folder = Folder::new();
    for (family, workers, products) in [("auto", 26, 8), ("stand-in", 30, 4)] {
        let sizes = format!("-K 4 -L 4 -T 4 --family {family}");
        let plan = folder.ok(&format!("plan {sizes} -o scheme.toml"));
        assert_eq!(
            (&plan["workers"], &plan["dealer_products"]),
            (&json!(workers), &json!(products))
        );
        for scheme in ["--scheme scheme.toml".into(), format!("{sizes} --spare 2")] {
            folder.ok(&format!("audit {scheme} --live 1"));
            folder.ok(&format!("precompute --store s --shape 9x9x9 {scheme}"));
            folder.multiplies(&format!("--store s {scheme}"));
        }
    }
}

#[test]
fn leaks_are_measured_drawn_and_mended_in_a_small_field() {
    let folder = with_examples();
    let command = "audit --scheme f31.toml -o mended.toml --figure leaks.svg";
    let (audit, text) = (folder.report(command, 3), printed(&folder, command));
    assert_eq!(column(&audit["leakage"], "b").as_array().unwrap()[..6], [0, 0, 1, 2, 3, 3]);
    assert_eq!((&audit["leakage"][1]["a"], &audit["repair"]["field"]), (&json!(1), &json!("41")));
    for shown in ["-1·share[0] + 1·share[4]", "wrote    mended.toml", "A █·· 1 of 3"] {
        assert!(text.contains(shown), "{text}");
    }
    assert!(folder.read("leaks.svg").starts_with("<svg"));
    assert_eq!(folder.ok("audit --scheme mended.toml")["field"], "41");

    // Two workers at one point hold the same share, which shows nothing.
    folder.write("twins.toml", folder.read("f29.toml").replace("18]", "18, 18]"));
    let twins = folder.report("audit --scheme twins.toml", 3);
    assert_eq!((&twins["verdict"], &twins["reveals_data"]), (&json!("insecure"), &json!(false)));

    let short = folder.report("audit -K 4 -L 4 -T 11 --chain 2 --budget 1e5", 3);
    let at_t = &short["leakage"][10];
    assert!(short["reveals_data"].is_null() && at_t["exact"] == false && at_t["a_at_most"] != 0);
    for command in ["audit", "plan -K 2 -L 2"] {
        folder.fails(&format!("{command} --figure x.png"), 2, ".svg");
    }
    assert!(!folder.path("x.png").exists());
}

#[test]
fn mistakes_in_a_scheme_file_have_their_line() {
    let folder = with_examples();
    let matdot = folder.read("matdot.toml");
    let many = |row: &str, count| format!("[{}]", vec![row; count].join(", "));
    let wide = many(&many("1", 1000), 5);
    let changes = [
        ("a_mask = [[1], ", "a_mask = [".into(), "line 11: `a_mask` has 4 rows, and needs 5"),
        ("[3, 1]", "\n[3]".into(), "line 13: `b_data` of worker 2 has 1 entries"),
        ("[1, 5]", "[1, 29]".into(), "line 10: `a_data` of worker 4 has an entry outside"),
        ("[1, 5]", "[1, -1]".into(), "line 10: `a_data` of worker 4 has an entry outside"),
        ("[1, 5]", "[1, 0.5]".into(), "line 10"),
        ("[1, 2, 1]", "[1, 2]".into(), "line 7: `blocks` has 2"),
        ("[1, 2, 1]", "[9999999999, 9999999999, 1]".into(), "line 7: `blocks` must be from 1"),
        (
            "[1, 2, 1]",
            "[2, 2, 1]".into(),
            "line 10: `a_data` of worker 0 has 2 entries, and needs 4",
        ),
        ("\nT = 1", "\nT = 6".into(), "line 8: `T` must be from 1 to 5"),
        ("\nT = 1", "\nT = 1\nspare = 5".into(), "line 9: `spare`"),
        ("\nT = 1", "\nT = 1\norder = 5".into(), "line 9: `order` has no meaning"),
        ("\nT = 1", String::new(), "`T` is missing"),
        ("family = \"linear\"", String::new(), "line 10: `a_data` has no meaning"),
        ("= 29", "= 28".into(), "line 6: the modulus 28"),
        (
            "a_data = [",
            format!("a_data = [{}", "[1, 1], ".repeat(3000)),
            "line 10: `a_data` has 3005",
        ),
        ("[[1], [4], [9], [16], [25]]", wide, "line 10: `a_data` makes the scheme too large"),
    ];
    for (old, new, cause) in changes {
        folder.write("bad.toml", matdot.replace(old, &new));
        folder.fails("audit --scheme bad.toml", 2, cause);
    }
    folder.write("bad.toml", folder.read("grid.toml").replace("[1, 5, 0, 4]", "[1, 5, 0]"));
    folder.fails("audit --scheme bad.toml", 2, "line 10: `beta_data` has 3 exponents, and needs 4");
}

#[test]
fn a_range_gives_a_row_for_each_plan() {
    let folder = Folder::new();
    let sweep = "plan -K 4 -L 4 -T 3..5 --workers 26";
    let plans = &folder.ok(&format!("{sweep} -o rows.csv"))["plans"];
    let alone = folder.ok("plan -K 4 -L 4 -T 3")["workers"].clone();
    assert_eq!(column(plans, "workers"), json!([alone, 26, null]));
    let csv = printed(&folder, &format!("{sweep} --csv"));
    assert_eq!(csv, folder.read("rows.csv"));
    assert!(csv.starts_with("K,L,T,workers,") && csv.contains("\n4,4,4,26,0,cyclic,true,8,"));
    assert!(printed(&folder, sweep).lines().last().unwrap().contains("too few"));
    assert_eq!(column(&folder.ok("plan -K 1..2 -L 1 -T 1..2")["plans"], "T"), json!([1, 2, 1, 2]));
    for (command, cause) in [
        ("plan -T 1..99999999999", "1024 plans"),
        ("plan -T 0..2", "T is 0"),
        ("plan -T 3..1", "rising range"),
        ("plan -T 5..6 --workers 3", "too few"),
        ("plan -T 1..2 -o x.toml", ".csv"),
        ("audit -T 1..2", "only `sdmm plan`"),
    ] {
        folder.fails(command, 2, cause);
    }
}

#[test]
fn a_fitted_field_is_the_narrowest_that_holds_the_result() {
    let folder = with_examples();
    let bytes =
        |job: &Value| (job["field"].as_str().unwrap().parse::<u64>().unwrap().ilog2() + 8) / 8;
    for scheme in ["", "-K 4 -L 4 -T 4", "--scheme grid.toml"] {
        assert_eq!(bytes(&folder.multiplies(&format!("--field fit {scheme}"))), 1, "{scheme}");
    }
    // Three hundred workers need more points than a byte has.
    assert_eq!(bytes(&folder.multiplies("--field fit -K 1 -L 1 --spare 298")), 2);
    folder.write("a.csv", ("-128,".repeat(255) + "-128\n").repeat(2));
    folder.write("b.csv", "-128\n".repeat(256));
    assert_eq!(bytes(&folder.ok(&format!("{MULTIPLY} --field fit -K 2 -L 2 -T 2"))), 3);
    assert_eq!(folder.read("c.csv"), "4194304\n4194304\n");
    folder.write("b.csv", "0.3\n".repeat(256));
    let [loose, tight, best] = ["--tolerance 10", "--tolerance 0.01", ""]
        .map(|tolerance| folder.ok(&format!("{MULTIPLY} --field fit {tolerance}")));
    assert!(bytes(&loose) < bytes(&tight) && bytes(&tight) < 8 && bytes(&best) == 8);
    assert!(tight["error_bound"].as_f64().unwrap() <= 0.01);
}

/// Which products a bundle holds is worked out again from its scheme, so that may never change.
#[test]
fn bundles_of_every_recipe_still_decode() {
    let folder = Folder::new();
    folder.copy_in(&examples().join("../tests/data/recipes-v2"), "s");
    folder.ok("store adopt --store s");
    let mut schemes: Vec<String> = (0..5)
        .map(|_| folder.multiplies("--store s -T 1"))
        .map(|job| format!("{} {}", job["family"].as_str().unwrap(), job["workers"]))
        .collect();
    schemes.sort();
    assert_eq!(schemes, ["custom 15", "cyclic 26", "linear 5", "linear 8", "stand-in 10"]);

    // The released dealer did all 16 products for this table, and a file of it takes either bundle.
    folder.copy_in(&examples().join("../tests/data/store-v1"), "old");
    folder.ok("plan -K 4 -L 4 -T 4 -o scheme.toml");
    folder.multiplies("--store old --scheme scheme.toml");
}

#[test]
fn a_scheme_that_no_job_will_run_never_pays() {
    let folder = with_examples();
    let sound = folder.read("f29.toml");
    folder.write("collides.toml", sound.replace("[0, 3, 6]", "[0, 2, 6]"));
    let pays = |flags: &str| {
        let command = format!("plan {flags} --shape 30000x30000x30000");
        let plan = folder.ok(&command);
        assert_eq!(plan["pays_overall"], printed(&folder, &command).contains("Outsourcing pays"));
        assert!(plan["pays_overall"] == true || plan["pays_online_against_floats"] == false);
        plan["pays_online"] == true
    };
    assert!(pays("--scheme f29.toml"));
    for flags in ["--scheme f31.toml", "--scheme collides.toml", "-K 4 -L 4 -T 11 --chain 2"] {
        assert!(!pays(flags), "{flags}");
    }

    let between = folder.ok("plan --workers 26 -T 4");
    assert!(between["pays_overall"] == true && between["pays_overall_against_floats"] == false);
    let text = printed(&folder, "plan --workers 26 -T 4");
    assert!(
        text.contains("pays against sdmm's exact") && text.contains("not pay against plain floats")
    );
}

#[test]
fn an_audit_of_larger_coalitions_offers_no_repair_that_would_fail_it() {
    let folder = with_examples();
    folder.write(
        "undecodable.toml",
        "field = 29\nprecompute = false\nblocks = [2, 2, 1]\norder = 28\nspare = 1\n\
         alpha_data = [0, 1, 2, 3]\nbeta_data = [0, -1]\nalpha_mask = [8]\nbeta_mask = [8]\n\
         points = [25, 22, 24, 21, 9, 13, 11, 26, 6, 1, 7, 8]\n",
    );
    folder.report("audit --scheme undecodable.toml -T 2 -o saved.toml", 3);
    assert!(!folder.path("saved.toml").exists());
    folder.report("audit --scheme undecodable.toml -o saved.toml", 3);
    folder.ok("audit --scheme saved.toml");
}

#[test]
fn an_audit_of_smaller_coalitions_saves_only_what_is_private_at_its_own_t() {
    let folder = with_examples();
    for (name, field) in [("f31", "41"), ("f29", "29")] {
        folder.ok(&format!("audit --scheme {name}.toml -T 1 -o saved.toml"));
        let saved = folder.ok("audit --scheme saved.toml");
        assert_eq!((&saved["T"], &saved["field"]), (&json!(2), &json!(field)));
    }
    // One mask hides nothing from two workers, and no other points mend that.
    folder.write("thin.toml", folder.read("matdot.toml").replace("\nT = 1", "\nT = 2"));
    folder.ok("audit --scheme thin.toml -T 1 -o never.toml");
    assert!(!folder.path("never.toml").exists());
    assert!(printed(&folder, "audit --scheme thin.toml -T 1").contains("run this scheme at T=2"));
}

#[test]
fn exponents_may_be_negative() {
    let folder = Folder::new();
    // The Fourier scheme for two parts and T = 1, as its paper writes it.
    let fourier = "precompute = false\nblocks = [1, 2, 1]\n\
        alpha_data = [0, 1]\nalpha_mask = [2]\nbeta_data = [0, -1]\nbeta_mask = [-3]\n";
    for (more, workers) in
        [("order = 4", 4), ("", 6), ("field = 1009\npoints = [1, 2, 3, 4, 5, 6]", 6)]
    {
        folder.write("fourier.toml", format!("{fourier}{more}"));
        assert_eq!(folder.multiplies("--scheme fourier.toml")["workers"], workers);
        folder.ok("audit --scheme fourier.toml -o copy.toml");
        folder.multiplies("--scheme copy.toml");
    }
    folder.write("bad.toml", format!("{fourier}field = 1009\npoints = [1, 0, 3, 4, 5, 6]"));
    folder.fails("audit --scheme bad.toml", 2, "line 8: `points` of worker 1 is 0");
    folder.write("bad.toml", fourier.replace("-3", &i64::MIN.to_string()));
    folder.fails("audit --scheme bad.toml", 2, "line 5: `beta_data` has an exponent");
}
