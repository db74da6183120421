//! More users than the workers have room for. `SDMM_PRODUCTS` sets how many products they make.

use crate::support::{Folder, PRODUCT};
use crate::workers::secure_workers_with;

const USERS: usize = 8;

#[test]
fn eight_processes_on_busy_workers_lose_no_product_and_no_bundle() {
    let total = std::env::var("SDMM_PRODUCTS").map_or(24, |count| count.parse().unwrap());
    let each = total / USERS;
    let folder = Folder::new();
    let _workers = secure_workers_with(&folder, 3, |_| "--max-jobs 2".into());
    folder.ok("place a.csv -o a.placed --cluster cluster.toml -T 1");
    folder.ok("place a.csv -o stored.placed --cluster cluster.toml -T 2 --store s");
    let deal = format!("precompute --store s --count {}", each * USERS);
    folder.ok(&format!("{deal} --placed stored.placed --columns 2"));
    folder.ok(&format!("{deal} --shape 2x2x2 -K 1 -L 1 -T 2"));
    for factors in [
        "a.csv b.csv --cluster cluster.toml -T 1",
        "a.csv b.csv --cluster cluster.toml --store s",
        "a.placed b.csv",
        "stored.placed b.csv",
    ] {
        let make_products = |user: usize| {
            for _ in 0..each {
                let report = folder.ok(&format!("multiply {factors} -o {user}.csv"));
                assert!(!super::warns(&report, "busy"), "{report}");
                assert_eq!(folder.read(&format!("{user}.csv")), PRODUCT);
            }
        };
        std::thread::scope(|scope| {
            (0..USERS).for_each(|user| _ = scope.spawn(move || make_products(user)))
        });
    }
    assert_eq!(folder.available(), 0);
}
