//! Any bytes are data that can be read, or an error.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let path = std::env::temp_dir().join(format!("vips-fuzz-{}", std::process::id()));
    std::fs::write(&path, bytes).unwrap();
    let _ = vips::Model::from_text("data x, y; param m; y ~ normal(m * x, 1)", &vips::Data::new().file(path));
});
