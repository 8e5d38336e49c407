//! Fits a `.vips` model: `cargo run --release --example model`.

fn main() -> vips::Result<()> {
    let model = vips::Model::from_file("models/lynx_hare.vips")?;
    let fit = vips::fit(&model, &vips::Settings::default())?;
    println!("{fit}");

    let periods = fit.draws().column("period").unwrap_or_default();
    let long = periods.iter().filter(|&&period| period > 10.0).count();
    println!("P(period > 10 years) = {:.3}", long as f64 / periods.len() as f64);
    Ok(())
}
