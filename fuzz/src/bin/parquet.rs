#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    sdmm_fuzz::parquet(bytes);
});
