use std::collections::HashSet;

use sdmm_schemes::scheme::Partition;
use sdmm_schemes::tables::Precomputation::{With, Without};
use sdmm_schemes::tables::{DegreeTable, Precomputation, Sizes, gasp};

use super::{Colour, Drawing, html_table, terminal_table, workers_figure};

const BOTH: [Precomputation; 2] = [With, Without];

fn sizes(k: usize, l: usize, t: usize) -> Sizes {
    Sizes { k, l, t }
}

fn outer(table: &DegreeTable, precompute: Precomputation) -> Drawing<'_> {
    let Sizes { k, l, .. } = table.sizes();
    Drawing { table, partition: Partition::Outer { k, l }, precompute }
}

#[test]
fn a_grid_brackets_only_the_terms_of_the_product() {
    let table = DegreeTable {
        alpha_data: vec![0, 1, 2, 3],
        alpha_mask: vec![5],
        beta_data: vec![0, 6],
        beta_mask: vec![3],
        order: Some(7),
    };
    let partition = Partition::Grid { k: 2, m: 2, l: 1 };
    let drawing = Drawing { table: &table, partition, precompute: Without };
    let expected = " + │ 0  6 │ 3
───┼──────┼───
 0 │[0] 6 │ 3
 1 │ 1 [0]│ 4
 2 │[2](1)│ 5
 3 │(3)[2]│(6)
───┼──────┼───
 5 │(5)(4)│(1)
rows A, columns B; [n] product, n noise, (n) noise again; modulo 7
A's 2×2 blocks and B's 2×1 go row by row; the 2 products on one [n] add up to a block of AB";
    assert_eq!(terminal_table(drawing, Colour::Off), expected);
    assert_eq!(html_table(drawing).matches(">[").count(), 4);
}

#[test]
fn a_small_table_is_drawn_whole() {
    let expected = "  + │  0   2 │  4   5
────┼────────┼────────
  0 │ [0] [2]│  4   5
  1 │ [1] [3]│ (5)  6
────┼────────┼────────
  4 │ (4) (6)│  ·   ·
  5 │ (5)  7 │  ·   ·
rows A, columns B; [n] product, n noise, (n) noise again, · precomputed";
    assert_eq!(terminal_table(outer(&gasp(sizes(2, 2, 2), 2), With), Colour::Off), expected);
}

#[test]
fn colour_adds_only_escape_codes() {
    let table = gasp(sizes(4, 3, 4), 2);
    let coloured = terminal_table(outer(&table, Without), Colour::On);
    let pieces = coloured.split('\x1b').skip(1).map(|piece| piece.split_once('m').unwrap().1);
    let plain = terminal_table(outer(&table, Without), Colour::Off);
    assert_eq!(pieces.collect::<String>(), plain.trim_start());
    assert!(["[31m", "[32m", "[33m", "[34m"].iter().all(|hue| coloured.contains(hue)));
}

#[test]
fn large_tables_are_elided_to_fit() {
    let huge_exponents = DegreeTable {
        beta_mask: (0..9).map(|t| (1 << 40) + t).collect(),
        ..gasp(sizes(2, 9, 9), 1)
    };
    for table in [
        gasp(sizes(40, 40, 100), 7),
        gasp(sizes(1, 2047, 1), 1),
        gasp(sizes(1, 1, 300), 1),
        huge_exponents,
    ] {
        let picture = terminal_table(outer(&table, With), Colour::Off);
        assert!(picture.contains('…') && picture.lines().count() <= 40);
        assert!(picture.lines().all(|line| line.chars().count() <= 100), "{picture}");
    }
}

#[test]
fn html_shows_one_new_sum_for_each_worker() {
    let table = DegreeTable {
        alpha_data: vec![0, 1, 2],
        alpha_mask: vec![12, 16, 3, 7],
        beta_data: vec![0, 4, 8],
        beta_mask: vec![11, 12, 13, 14],
        order: Some(17),
    };
    assert!(html_table(outer(&table, With)).contains("modulo 17"));
    for precompute in BOTH {
        let html = html_table(outer(&table, precompute));
        let cells: Vec<&str> =
            html.split("<td").skip(1).map(|cell| cell.split_once('>').unwrap().1).collect();
        assert_eq!(cells.len(), 7 * 7);
        let new_sums = cells.iter().filter(|cell| !cell.starts_with(['(', '·'])).count();
        assert_eq!(new_sums, 17);
        assert_eq!(html.contains('·'), precompute == With);
    }
}

#[test]
fn the_figure_draws_each_series_in_both_halves_and_the_legend() {
    let svg = workers_figure(4, 4, 6);
    assert_eq!(svg.matches("<polyline").count(), 3 * 7);
    for label in ["GASP_1", "GASP_4", "integer table", "cyclic table", "integer bound"] {
        assert!(svg.contains(label), "{label}");
    }
}

#[test]
fn no_two_series_of_the_figure_share_a_colour_and_each_is_named() {
    for (k, l, max_t, chains) in [(6, 6, 6, 6), (30, 1, 30, 30)] {
        let svg = workers_figure(k, l, max_t);
        let lines = svg.split("<polyline").skip(1);
        let colours: HashSet<_> = lines.map(|line| line.split('"').nth(5).unwrap()).collect();
        assert_eq!(colours.len(), chains + 3, "{colours:?}");
        assert!((1..=chains).all(|r| svg.contains(&format!(">GASP_{r}<"))));
    }
}

#[test]
fn the_smallest_figures_have_finite_coordinates() {
    for max_t in [0, 1, 2] {
        let svg = workers_figure(1, 1, max_t);
        assert!(svg.starts_with("<svg") && !svg.contains("NaN") && !svg.contains("inf"));
    }
}
