//! The flags that change which problem the data poses.

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Allow for noise: require only ‖Ax − b‖₂ ≤ X
    #[arg(long, value_name = "X", value_parser = sigma, help_heading = "Problem")]
    pub sigma: Option<f64>,

    /// Require x ≥ 0
    #[arg(long, help_heading = "Problem")]
    pub nonnegative: bool,
}

fn sigma(text: &str) -> Result<f64, String> {
    let zero = text.parse::<f64>().ok().filter(|&sigma| sigma == 0.0);
    zero.map_or_else(
        || crate::solve::positive(text).map_err(|problem| problem + ", or 0"),
        |_| Ok(0.0),
    )
}
