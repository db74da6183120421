//! What a placed matrix promises of its products' accuracy, as it is changed.

use sdmm::{Client, Job, Matrix};

use super::site::{Site, warns};

const PLACE: &str = "place d.csv -o d.placed --cluster cluster.toml -T 1";
const MULTIPLY: &str = "multiply d.placed x.csv -o y.csv";

fn site_with_decimals() -> Site {
    let site = Site::new(3);
    site.write("d.csv", "1.5,2.25\n3.1,4.7\n0.3,0.9\n");
    site.write("x.csv", "0.3\n0.7\n");
    site
}

#[test]
fn a_change_is_refused_for_digits_that_the_matrix_cannot_have() {
    let site = site_with_decimals();
    site.ok(PLACE);
    let handle = std::fs::read(site.path("d.placed")).unwrap();
    for change in ["reshare d.placed", "reshare d.placed --field bn254", "append d.placed d.csv"] {
        site.fails(&format!("placed {change} --digits 13"), 2, "are sure of only");
    }
    assert_eq!(std::fs::read(site.path("d.placed")).unwrap(), handle);
    site.ok("placed reshare d.placed --digits 8");
    assert!(site.ok(MULTIPLY)["digits"].as_u64() >= Some(8));
    assert!(warns(&site.ok("placed reshare d.placed --tolerance 1e-30"), "too coarsely"));
}

#[test]
fn rows_that_would_cost_the_tolerance_are_refused_until_it_is_raised() {
    let site = site_with_decimals();
    assert!(!warns(&site.ok(&format!("{PLACE} --tolerance 1e-6")), "tolerance"));
    site.write("large.csv", "100000.1,2.5\n");
    site.fails("placed append d.placed large.csv", 2, "would miss the matrix's tolerance");
    site.ok(MULTIPLY);
    site.ok("placed reshare d.placed --tolerance 0.01");
    site.ok("placed append d.placed large.csv");
    site.ok(MULTIPLY);
}

#[test]
fn an_open_matrix_takes_the_demand_that_it_is_shared_again_with() {
    let a = Matrix::from_floats(2, 2, vec![0.1, 0.7, 0.3, 0.9]).unwrap();
    let placed = Client::new().place(&Job::new().tolerance(1e-3), &a).unwrap();
    placed.multiply(&a).unwrap();
    placed.reshare(&Job::new().tolerance(1e-13)).unwrap();
    assert!(placed.multiply(&a).unwrap_err().to_string().contains("tolerance"));
}

#[test]
fn a_fitted_field_is_widened_until_the_transpose_can_have_its_digits() {
    let site = site_with_decimals();
    site.write("d.csv", "10000.1,1.1\n0.3,0.7\n0.2,0.9\n");
    site.write("x.csv", "0.1\n0.1\n0.1\n");
    site.ok(&format!("{PLACE} --field fit --digits 3"));
    assert!(site.ok(&format!("{MULTIPLY} --transpose-a"))["digits"].as_u64() >= Some(3));
}
