//! Any bytes are data that can be read, or an error.
#![no_main]

/// Each reads its columns in another way: as numbers, as groups, under clauses, and as dates that meet.
const MODELS: [&str; 4] = [
    "data x, y; param m; y ~ normal(m * x, 1)",
    "data x, y; param m[length(unique(x))]; y ~ normal(m[match(x, unique(x))] + (x == \"a\") + y[x], 1)",
    "data x levels [\"a\", \"1\"], y missing [\"b\", \"-9\"]; param m; y ~ normal(m * x + (y == \"b\"), 1)",
    "data x, y since \"2024-03-01\"; param m; target += m * (x - y)",
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let path = std::env::temp_dir().join(format!("vips-fuzz-{}", std::process::id()));
    std::fs::write(&path, bytes).unwrap();
    for model in MODELS {
        let _ = vips::Model::from_text(model, &vips::Data::new().file(&path));
    }
});
