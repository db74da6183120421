//! T never falls below what any source declared.

use sdmm::{Client, Cluster, Job, Matrix, Precompute, Scheme, Store};

use crate::support::Folder;
use crate::workers::{list_all, plain_workers};

const MULTIPLY: &str = "[[steps]]\ndo = 'multiply'\na = 'a.csv'\nb = 'b.csv'\n";
const PLACE: &str = "[[steps]]\ndo = 'place'\nname = 'A'\na = 'a.csv'\n";
const PRECOMPUTE: &str = "[[steps]]\ndo = 'precompute'\nshape = '2x2x2'\n";
const AUDIT: &str = "[[steps]]\ndo = 'audit'\n";

/// The T of the script's last step.
fn last_t(folder: &Folder, script: &str) -> u64 {
    folder.write("script.toml", script);
    let report = folder.ok("run script.toml");
    report["steps"].as_array().unwrap().last().unwrap()["T"].as_u64().unwrap()
}

#[test]
fn a_step_keeps_the_t_of_its_script_unless_it_gives_its_own() {
    let folder = Folder::new();
    folder.ok("plan -K 1 -L 1 -T 3 -o three.toml");
    folder.ok("plan -K 1 -L 1 -T 2 -o two.toml");
    for of_script in ["T = 3", "file = 'three.toml'", "collusion = 0.3, workers = 10"] {
        for step in [MULTIPLY, PLACE, PRECOMPUTE, AUDIT] {
            let script = format!("scheme = {{ {of_script} }}\n{step}scheme = {{ K = 2 }}");
            assert_eq!(last_t(&folder, &script), 3, "{script}");
        }
    }
    let script = |outer, own| format!("scheme = {{ {outer} }}\n{MULTIPLY}scheme = {{ {own} }}");
    assert_eq!(last_t(&folder, &script("T = 3", "T = 2")), 2);
    assert_eq!(last_t(&folder, &script("T = 3", "file = 'two.toml', T = 2")), 2);
    assert_eq!(last_t(&folder, &script("file = 'three.toml'", "file = 'two.toml'")), 2);
    assert_eq!(last_t(&folder, &script("collusion = 0.3, workers = 10", "workers = 13")), 4);
    folder.write("script.toml", script("T = 3", "file = 'two.toml'"));
    folder.fails("run script.toml", 2, "the T of 3 that was declared");
}

#[test]
fn a_step_with_no_t_takes_what_earlier_steps_dealt_the_store_for() {
    let folder = Folder::new();
    for step in [PLACE.into(), PRECOMPUTE.into(), format!("{MULTIPLY}fresh = true")] {
        assert_eq!(last_t(&folder, &format!("{PRECOMPUTE}scheme = {{ T = 3 }}\n{step}")), 3);
    }
}

#[test]
fn placing_and_dealing_take_the_t_that_the_store_was_dealt_for() {
    let folder = Folder::new();
    let workers = plain_workers(&folder, 4);
    list_all(&folder, &workers);
    let place = "place a.csv -o a.placed --cluster cluster.toml";
    folder.ok("precompute --store s --shape 2x2x2 -T 3");
    assert_eq!(folder.ok(&format!("{place} --store s"))["T"], 3);
    assert_eq!(folder.ok(&format!("{place} --store s -T 2"))["T"], 2);
    folder.ok("store purge --store s");
    assert_eq!(folder.ok("precompute --store s --shape 3x3x3")["T"], 3);

    // A store that has only ever kept masks remembers too, and a cluster's lower T does not win.
    folder.ok(&format!("{place} --store masks -T 3"));
    folder.ok("release a.placed");
    folder.write("cluster.toml", format!("colluders = 2\n{}", folder.read("cluster.toml")));
    assert_eq!(folder.ok(&format!("{place} --store masks"))["T"], 3);

    folder.ok("precompute --store high --shape 2x2x2 -T 5");
    folder.fails(&format!("{place} --store high"), 2, "workers");
}

#[test]
fn the_library_keeps_the_t_of_a_store_and_of_every_cluster_named() {
    let folder = Folder::new();
    let store = Store::open(folder.path("s")).unwrap();
    Precompute::new(1, 1, 1).scheme(Scheme::new().colluders(3)).fill(&store).unwrap();
    let one = Matrix::from_integers(1, 1, vec![1]).unwrap();
    let placed = Client::new().place(&Job::new().store(&store), &one).unwrap();
    placed.precompute(1, 1).unwrap();
    assert_eq!(placed.multiply(&one).unwrap().colluders(), 3);

    let workers = plain_workers(&folder, 3);
    list_all(&folder, &workers);
    let cluster = Cluster::read(folder.path("cluster.toml")).unwrap();
    let scheme = Scheme::new().cluster(&cluster.clone().colluders(2));
    let job = Job::new().scheme(scheme).cluster(&cluster);
    assert_eq!(job.multiply(&one, &one).unwrap().colluders(), 2);
}
