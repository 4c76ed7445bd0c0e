//! What a solve may allocate beyond the least that it needs.

/// The parts of a solve for which there is memory. It is the same on every rank, and by default it allows
/// everything.
#[derive(Clone, Copy)]
pub struct Allowance {
    /// The most right-hand sides that may be solved at once.
    pub runs_at_once: usize,
    /// Whether `auto` may turn to the first-order method.
    pub has_first_order: bool,
    /// Whether the first-order method may polish y, and switch from one iteration to another.
    pub has_auxiliary_iterations: bool,
    /// Whether a rank may keep a copy of its blocks in a quicker form.
    pub has_copy_of_blocks: bool,
    /// The bytes that one run may use on every rank, for factors and for copies of columns.
    pub bytes_on_each_rank: f64,
    /// The bytes that one run may use for matrices that only the root holds.
    pub bytes_on_root: f64,
}

impl Allowance {
    /// Forbids polishing, after which the y of a Lasso would no longer be a multiple of its residual.
    pub fn keep_y_a_residual(&mut self) {
        self.has_auxiliary_iterations = false;
    }
}

impl Default for Allowance {
    fn default() -> Self {
        Self {
            runs_at_once: usize::MAX,
            has_first_order: true,
            has_auxiliary_iterations: true,
            has_copy_of_blocks: true,
            bytes_on_each_rank: f64::INFINITY,
            bytes_on_root: f64::INFINITY,
        }
    }
}
