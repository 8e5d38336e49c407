//! A problem with any bytes for one of its files is imported or refused, and never makes text that does not parse.
#![no_main]

use std::path::Path;

const FILES: [&str; 7] = [
    "uptake.yaml",
    "uptake.xml",
    "conditions.tsv",
    "measurements.tsv",
    "observables.tsv",
    "parameters.tsv",
    "experiments.tsv",
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The files are parted by form feeds, and any that is empty is the sample's own.
    let folder = std::env::temp_dir().join(format!("vips-fuzz-petab-{}", std::process::id()));
    let (sample, mut parts) =
        (Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/petab"), bytes.split(|&byte| byte == 12));
    std::fs::create_dir_all(&folder).unwrap();
    for name in FILES {
        let own = parts.next().filter(|part| !part.is_empty()).map(<[u8]>::to_vec);
        std::fs::write(folder.join(name), own.or_else(|| std::fs::read(sample.join(name)).ok()).unwrap_or_default())
            .unwrap();
    }
    if let Err(error) = vips::Import::petab(folder.join(FILES[0])) {
        let text = error.to_string();
        assert!(!text.contains("is refused") || !text.contains("expected"), "the model's text is not valid: {text}");
    }
});
