//! Any bytes are a saved fit that goes on, or an error.
#![no_main]

use base64::Engine;
use serde_json::{Value, json};

fn open(bytes: &[u8]) {
    let path = std::env::temp_dir().join(format!("vips-fuzz-{}", std::process::id()));
    std::fs::write(&path, bytes).unwrap();
    let _ = vips::Fit::open(path).map(|fit| (fit.to_string(), fit.to_json(), fit.run().ask()));
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if bytes.starts_with(b"{") {
        return open(bytes);
    }
    // A checksum would stop every change to a state, so other input gets a right one, in each format.
    let (state, crc32) = (base64::engine::general_purpose::STANDARD.encode(bytes), crc32fast::hash(bytes));
    let mut fit: Value = serde_json::from_str(include_str!("../../tests/formats/2_learning.json")).unwrap();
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
