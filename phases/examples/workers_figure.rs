//! Prints the SVG of workers against T for K = L = 4.

fn main() {
    print!("{}", sdmm_phases::tables::workers_figure(4, 4, 15));
}
