//! Demands for digits, from the command line, a script and the library.

use sdmm::{Client, ErrorKind, Job, Matrix};

use crate::support::{Folder, MULTIPLY};

#[test]
fn digits_choose_the_field_or_refuse_the_job() {
    let folder = Folder::new();
    folder.write("a.csv", "0.1,0.7\n0.3,0.9\n");
    folder.write("b.csv", "0.3\n0.9\n");
    let [few, plain, many] = ["--field fit --digits 2", "", "--digits 14"]
        .map(|flags| folder.ok(&format!("{MULTIPLY} {flags}"))["digits"].as_u64().unwrap());
    assert!((2..plain).contains(&few) && plain < 14 && many >= 14, "{few}, {plain}, {many}");
    let first: f64 = folder.read("c.csv").lines().next().unwrap().parse().unwrap();
    assert!((first - 0.66).abs() < 1e-14);
    std::fs::remove_file(folder.path("c.csv")).unwrap();
    folder.fails(&format!("{MULTIPLY} --digits 12 --field m61"), 2, "--field bn254");
    folder.fails(&format!("{MULTIPLY} --digits 15"), 2, "from 1 to 14");
}

#[test]
fn a_script_demands_digits_of_placing_and_of_products() {
    let folder = Folder::new();
    folder.write("a.csv", "0.1,0.7\n0.3,0.9\n");
    folder.write("b.csv", "0.3\n0.9\n");
    let script = |when_placing: &str| {
        let place = format!("[[steps]]\ndo = 'place'\nname = 'A'\na = 'a.csv'\n{when_placing}\n");
        let multiply = "[[steps]]\ndo = 'multiply'\na = { placed = 'A' }\nb = 'b.csv'\ndigits = 12";
        folder.write("s.toml", place + multiply);
    };
    script("digits = 12");
    folder.ok("run s.toml");
    script("");
    folder.fails("run s.toml", 2, "fewer than were asked for");
}

#[test]
fn digits_that_were_demanded_on_placing_hold_for_every_product() {
    let entries = (1..=12).map(|at| 1.0 / f64::from(at)).collect();
    let a = Matrix::from_floats(4, 3, entries).unwrap();
    let job = Job::new().digits(11);
    let placed = Client::new().place(&job, &a).unwrap().with_job(|_| Job::new());
    for (placed, a) in [(placed.clone(), a.clone()), (placed.transposed(), a.transposed())] {
        let x = Matrix::from_floats(a.cols(), 1, vec![0.3; a.cols()]).unwrap();
        let product = placed.multiply(&x).unwrap();
        assert!(product.error_bounds().digits() >= Some(11));
        for (found, row) in product.matrix().to_floats().iter().zip(a.to_floats().chunks(a.cols()))
        {
            assert!((found - 0.3 * row.iter().sum::<f64>()).abs() < 1e-11);
        }
    }
    let refusal = Client::new().place(&Job::new().digits(0), &a).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Input);
}
