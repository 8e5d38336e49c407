//! Any text is a model that evaluates, or an error.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    // A fuzzer should read no file that it happens to name.
    if !text.contains("from")
        && let Ok(model) = vips::Model::from_text(text, &vips::Data::new())
    {
        model.warnings();
        if let Ok(points) = vips::Points::new(model.dimension(), vec![0.3; model.dimension()]) {
            assert!(model.log_density()(&points)[0] < f64::INFINITY);
            let _ = model.constrain(&points);
            if text.len().is_multiple_of(8) {
                let mut settings = vips::Settings::default();
                (settings.max_evals, settings.draws) = (Some(16), 4);
                let _ = vips::fit(&model, &settings).map(|fit| (fit.to_string(), fit.predict(1), fit.log_likelihood()));
            }
        }
    }
});
