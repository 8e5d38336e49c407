//! Any bytes are a saved fit that goes on, or an error.
#![no_main]

use base64::Engine;
use serde_json::{Value, json};
use std::sync::LazyLock;

/// The model whose states `seed.py` puts in the corpus.
const MODEL: &str = include_str!("../small.vips");

/// A fit that this engine saved. In an older file, the version would keep any state from being read.
static SAVED: LazyLock<Value> = LazyLock::new(|| {
    let (model, mut settings) = (vips::Model::from_text(MODEL, &vips::Data::new()).unwrap(), vips::Settings::default());
    (settings.max_evals, settings.draws) = (Some(300), 5);
    vips::fit(&model, &settings).unwrap().save(path()).unwrap();
    serde_json::from_slice(&std::fs::read(path()).unwrap()).unwrap()
});

fn path() -> std::path::PathBuf {
    std::env::temp_dir().join(format!("vips-fuzz-{}", std::process::id()))
}

fn open(bytes: &[u8]) {
    std::fs::write(path(), bytes).unwrap();
    let _ = vips::Fit::open(path()).map(|fit| (fit.to_string(), fit.to_json(), fit.run().ask()));
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if bytes.starts_with(b"{") {
        return open(bytes);
    }
    // A checksum would stop every change to a state, so other input gets a right one, in each format.
    let (state, crc32) = (base64::engine::general_purpose::STANDARD.encode(bytes), crc32fast::hash(bytes));
    let mut fit = Value::clone(&SAVED);
    (fit["resume"]["state"], fit["resume"]["crc32"], fit["answer"]) = (json!(state), json!(crc32), Value::Null);
    open(fit.to_string().as_bytes());

    let checkpoint = json!({"format": 1, "asked": true, "crc32": crc32, "state": state});
    if let Ok(mut optimizer) = serde_json::from_value::<vips::Optimizer>(checkpoint) {
        for _ in 0..2 {
            let Some(points) = optimizer.ask().filter(|points| points.len() < 20_000) else { break };
            let values: Vec<f64> = points.iter().map(|point| -point[0].abs()).collect();
            optimizer.tell(&values).unwrap();
        }
        let _ = optimizer.outcome().map(|outcome| outcome.reasons());
    }
});
