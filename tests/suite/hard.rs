//! Hard posteriors with exact answers. Each model in tests/hard states its own in comments.

use crate::support::*;

#[test]
fn hard_posteriors_are_right_and_improper_ones_are_refused() {
    for path in files("tests/hard", "vips") {
        let (text, name) = (std::fs::read_to_string(&path).unwrap(), stem(&path));
        let stated = |key: &str| text.lines().find_map(|line| line.strip_prefix(key)?.parse::<f64>().ok());
        if text.contains("# improper") {
            for seed in 1..=4 {
                let mut settings = vips::Settings::default();
                settings.seed = seed;
                let fit = vips::fit(&model(&text), &settings).unwrap();
                assert!(!fit.is_ok() && fit.warnings()[0].contains("improper"), "{name}:\n{fit}");
            }
            continue;
        }
        let fit = fit(&text);
        assert!(fit.is_ok(), "{name}:\n{fit}");
        assert!((fit.log_evidence().unwrap().0 - stated("# evidence: ").unwrap()).abs() < 0.07, "{name}:\n{fit}");
        assert!((mean(&column(&fit, "event")) - stated("# probability: ").unwrap()).abs() < 0.03, "{name}:\n{fit}");
        assert!(stated("# modes: ").is_none_or(|modes| modes == fit.mode_weights().len() as f64), "{name}:\n{fit}");
    }
}
