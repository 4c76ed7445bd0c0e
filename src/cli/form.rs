//! The flags that change which problem the data poses.

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Allow for noise: require only ‖Ax − b‖₂ ≤ X
    #[arg(long, value_name = "X", allow_negative_numbers = true, help_heading = "Problem")]
    pub sigma: Option<f64>,

    /// Require x ≥ 0
    #[arg(long, help_heading = "Problem")]
    pub nonnegative: bool,
}
