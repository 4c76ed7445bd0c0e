//! Signals, turned into flags that the solver looks at when it is safe to.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};
use signal_hook::flag::{register, register_conditional_default};

/// A flag that SIGINT or SIGTERM raises. A second Ctrl-C ends the process at once.
pub fn catch_interrupts() -> Arc<AtomicBool> {
    let flag = Arc::<AtomicBool>::default();
    register_conditional_default(SIGINT, flag.clone()).ok();
    for signal in [SIGINT, SIGTERM] {
        register(signal, flag.clone()).ok();
    }
    flag
}

/// A flag that SIGUSR1 raises.
pub fn catch_save_requests() -> Arc<AtomicBool> {
    let flag = Arc::<AtomicBool>::default();
    register(SIGUSR1, flag.clone()).ok();
    flag
}

/// Makes a write beyond `ulimit -f` fail with an error, as on a full disk, and not kill the
/// process.
pub fn survive_file_limits() {
    register(SIGXFSZ, Arc::default()).ok();
}
