//! Compiles the wire format with a pure-Rust parser, so that no `protoc` is needed.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    let descriptors = protox::compile(["sdmm/v1/worker.proto"], ["proto"])?;
    // Shares must not be printable.
    let secret = [".sdmm.v1.MultiplyRequest", ".sdmm.v1.MultiplyResponse", ".sdmm.v1.Name"];
    tonic_prost_build::configure()
        .bytes(".")
        .skip_debug(secret)
        .generate_default_stubs(true)
        .compile_fds(descriptors)?;
    Ok(())
}
