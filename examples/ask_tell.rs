//! Drives a simulator by hand, under priors written in the language, and saves after each round:
//! `cargo run --release --example ask_tell`.

use vips::{Data, Model, Run, Settings};

/// Stands for anything slow: here, how well a thrown ball lands on a mark 30 m away.
fn log_likelihood(speed: f64, angle: f64) -> f64 {
    let range = speed * speed * (2.0 * angle).sin() / 9.81;
    -0.5 * ((range - 30.0) / 2.0).powi(2)
}

fn main() -> vips::Result<()> {
    let priors =
        Model::from_text("param speed ~ lognormal(log(20), 0.2); param angle ~ uniform(0, pi / 4)", &Data::new())?;
    let path = std::env::temp_dir().join("vips-throw.json");
    Run::with_simulator(&priors, &Settings::default())?.save(&path)?;

    // Each round could as well be another process, on another day.
    loop {
        let mut run = Run::open(&path)?;
        let Some(request) = run.ask()? else {
            println!("{}", run.finish()?);
            return Ok(());
        };
        let values = request.points.rows().map(|point| log_likelihood(point[0], point[1]));
        run.tell(request.ids.iter().copied().zip(values))?;
        run.save(&path)?;
    }
}
