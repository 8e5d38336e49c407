//! Any bytes are a saved fit that goes on, or an error.
#![no_main]

use base64::Engine;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if bytes.starts_with(b"{") {
        let path = std::env::temp_dir().join(format!("vips-fuzz-{}", std::process::id()));
        std::fs::write(&path, bytes).unwrap();
        let _ = vips::Fit::open(path).map(|fit| (fit.to_string(), fit.to_json(), fit.run().ask()));
        return;
    }
    // The checksum would stop every change to the optimizer's state, so other input gets a right one.
    let state = base64::engine::general_purpose::STANDARD.encode(bytes);
    let checkpoint = serde_json::json!({"format": 1, "asked": true, "crc32": crc32fast::hash(bytes), "state": state});
    if let Ok(mut optimizer) = serde_json::from_value::<vips::Optimizer>(checkpoint) {
        for _ in 0..2 {
            let Some(points) = optimizer.ask().filter(|points| points.len() < 20_000) else { break };
            let values: Vec<f64> = points.iter().map(|point| -point[0].abs()).collect();
            optimizer.tell(&values).unwrap();
        }
        let _ = optimizer.outcome().map(|outcome| outcome.reasons());
    }
});
