//! One handle in several processes, and copies of it.

use std::fs;

use sdmm::{Job, Matrix};

use super::site::{PLACE, RELEASE, Site, warns};
use crate::support::PRODUCT;
use crate::workers::eventually;

#[test]
fn processes_take_turns_at_a_handle_while_another_goes_on_using_it() {
    let site = Site::new(3);
    site.write("a.csv", "1,-1\n2,-2\n");
    site.ok(&format!("{PLACE} -T 1"));
    let placed = site.open();
    let ones = Matrix::from_integers(2, 1, vec![2, 1]).unwrap();
    let change = |first: i64| {
        for number in first..first + 4 {
            site.write(&format!("{number}.csv"), format!("{number},-{number}\n"));
            site.ok(&format!("placed append a.placed {number}.csv"));
            if number % 4 == 0 {
                site.ok("placed reshare a.placed");
            }
        }
    };
    std::thread::scope(|scope| {
        let changers = [3, 7, 11].map(|first| scope.spawn(move || change(first)));
        while !changers.iter().all(|changer| changer.is_finished()) {
            let product = placed.multiply(&ones).unwrap();
            let (fetched, report) = placed.fetch().unwrap();
            assert!(product.warnings().is_empty() && report.warnings().is_empty());
            let firsts = fetched.as_integers().unwrap().iter().step_by(2);
            assert!(
                product.matrix().as_integers().unwrap().iter().zip(firsts).all(|(x, y)| x == y)
            );
            assert!(placed.check().unwrap().passed());
        }
    });
    let mut numbers = placed.multiply(&ones).unwrap().matrix().as_integers().unwrap().to_vec();
    numbers.sort_unstable();
    assert_eq!(numbers, Vec::from_iter(1..15));
    site.ok("placed delete a.placed --rows 0");
    assert_eq!(placed.rows(), 13);
    site.ok(RELEASE);
    assert!(placed.multiply(&ones).unwrap_err().to_string().contains("was released"));
    site.assert_empty();
}

#[test]
fn a_fetch_outlasts_a_change_by_another_process() {
    let site = Site::new(3);
    for change in ["append a.placed b.csv", "reshare a.placed"] {
        site.ok(&format!("{PLACE} -T 1"));
        let command = std::sync::Mutex::new(Some(site.command(&format!("placed {change}"))));
        let change_once = move |stage: &str, _, _| {
            let command = command.lock().unwrap().take_if(|_| stage == "fetching");
            assert!(command.is_none_or(|mut it| it.output().unwrap().status.success()));
        };
        let placed = site.open().with_job(|job: Job| job.on_progress(change_once));
        let id = placed.id().unwrap();
        let report = placed.fetch_to(site.path("back.csv")).unwrap();
        assert!(report.faulty_workers().is_empty());
        assert_eq!(site.read("back.csv"), site.read("a.csv"));
        assert!(placed.rows() == 4 || placed.id().unwrap() != id);
    }
}

#[test]
fn a_stale_copy_says_so_blames_nobody_and_harms_nothing() {
    let site = Site::new(4);
    site.ok(&format!("{PLACE} -T 1 --spare 1"));
    let uses = [
        "multiply old.placed b.csv -o c.csv",
        "placed check old.placed",
        "placed fetch old.placed -o c.csv",
        "placed append old.placed b.csv",
        "placed reshare old.placed",
    ];
    let all_fail = |status: i32| {
        for command in uses {
            let message = site.fails(command, status, "stale copy");
            assert!(!message.contains("wrong") && !message.contains(" lies"), "{message}");
        }
    };
    let changes = [
        ("delete a.placed --rows 0", None),
        ("append a.placed a.csv", Some(2)),
        ("reshare a.placed", Some(1)),
    ];
    for (change, status_far_away) in changes {
        fs::copy(site.path("a.placed"), site.path("old.placed")).unwrap();
        site.ok("placed check old.placed");
        site.ok(&format!("placed {change}"));
        all_fail(2);
        site.fails("release old.placed", 2, "stale copy");
        // On another machine the original is not to be seen, and only the workers can tell.
        fs::rename(site.path("a.placed"), site.path("away")).unwrap();
        status_far_away.into_iter().for_each(all_fail);
        match status_far_away {
            Some(2) => drop(site.fails("release old.placed", 2, "nothing was released")),
            Some(_) => assert!(warns(&site.ok("release old.placed"), "a copy of the handle")),
            None => {}
        }
        fs::rename(site.path("away"), site.path("a.placed")).unwrap();
    }
    assert_eq!(site.product("").0, format!("43,50\n{PRODUCT}"));
    assert_eq!(site.ok(RELEASE)["released"], 4);
    site.assert_empty();
}

#[test]
fn no_output_replaces_a_handle() {
    let site = Site::new(3);
    site.ok("place a.csv -o h.csv --cluster cluster.toml -T 1");
    let handle = fs::read(site.path("h.csv")).unwrap();
    for command in [
        "plan -K 2 -L 2",
        "audit -K 2 -L 2",
        "multiply a.csv b.csv",
        "multiply h.csv b.csv",
        "placed fetch h.csv",
    ] {
        site.fails(&format!("{command} -o h.csv"), 2, "is a handle, and would be lost");
    }
    assert_eq!(fs::read(site.path("h.csv")).unwrap(), handle);
}

#[test]
fn a_refill_stops_when_its_handle_holds_another_matrix() {
    let site = Site::new(2);
    site.ok(&format!("{PLACE} -T 1 --store s"));
    let mut refill = site.command("precompute --store s --placed a.placed --columns 2 --refill");
    let mut refill = refill.spawn().unwrap();
    eventually(|| site.command(super::BY_PLACED).output().unwrap().status.success());
    site.ok(&format!("{PLACE} -T 1 --store s"));
    eventually(|| refill.try_wait().unwrap().is_some());
    let output = refill.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("holds another matrix"));
}
