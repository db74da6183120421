//! Both phases from Rust: `cargo run --release --example stored`.

use sdmm::{Job, Matrix, Precompute, Scheme, Store};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let store = Store::open(folder.path())?;
    let scheme = Scheme::new().a_blocks(3).b_blocks(3).colluders(2);
    Precompute::new(30, 569, 30).scheme(scheme).fill(&store)?;

    let x = Matrix::read(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/breast-cancer.csv"))?;
    let gram = Job::new().store(&store).multiply(&x.transposed(), &x)?;
    println!("{gram}");
    Ok(())
}
