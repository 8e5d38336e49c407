//! Fits a plain closure, with no language: `cargo run --release --example closure`.

use vips::{Optimizer, Settings, Start};

fn main() -> vips::Result<()> {
    // Two wells, at x = -2 and x = 2. The first is the deeper.
    let log_density =
        |point: &[f64]| -(point[0].powi(2) - 4.0).powi(2) - 0.2 * point[0] - 0.5 * (point[1] - point[0]).powi(2);

    let mut optimizer = Optimizer::new(Start::normal(&[0.0, 0.0], &[5.0, 5.0])?, Settings::default())?;
    while let Some(points) = optimizer.ask() {
        let values: Vec<f64> = points.iter().map(log_density).collect();
        optimizer.tell(&values)?;
    }
    let outcome = optimizer.outcome()?;
    println!(
        "ok: {}, mode weights: {:.2?}, log evidence: {:.3?}",
        outcome.is_ok(),
        outcome.mode_weights(),
        outcome.log_evidence()
    );
    Ok(())
}
