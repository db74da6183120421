//! Runs both searches at the sizes of the reference counts, and compares them with GASP_r.

use sdmm_schemes::tables::{
    CyclicLimits, Precomputation, Sizes, cyclic_table, gasp_variants, integer_table,
};

fn main() {
    let limits = CyclicLimits { max_workers: usize::MAX, spare: 0, order_allowed: &|_| true };
    let rows: Vec<Sizes> = (1..=8)
        .flat_map(|k| (1..=k).flat_map(move |l| (1..=16).map(move |t| Sizes { k, l, t })))
        .collect();
    println!("{} sizes, with L ≤ K ≤ 8 and T ≤ 16, against the best GASP_r", rows.len());
    for (precompute, setting) in
        [(Precomputation::With, "with"), (Precomputation::Without, "without")]
    {
        let mut integer = Tally::default();
        let mut cyclic = Tally::default();
        for &sizes in &rows {
            let gasp = gasp_variants(sizes, precompute)[0].workers;
            integer.add(integer_table(sizes, precompute).workers(precompute), gasp);
            let table =
                cyclic_table(sizes, precompute, &limits).expect("nothing limits the search");
            cyclic.add(table.workers(precompute), gasp);
        }
        for (family, Tally { below, above, most_saved }) in
            [("integer", integer), ("cyclic", cyclic)]
        {
            println!(
                "{family} {setting} precomputation: {below} below (by up to {most_saved}), {above} above"
            );
        }
    }
}

#[derive(Default)]
struct Tally {
    below: usize,
    above: usize,
    most_saved: usize,
}

impl Tally {
    fn add(&mut self, workers: usize, gasp: usize) {
        self.below += usize::from(workers < gasp);
        self.above += usize::from(workers > gasp);
        self.most_saved = self.most_saved.max(gasp.saturating_sub(workers));
    }
}
