//! Lines that show a long read to be under way.
//!
//! A thread of its own prints them, and asks the system how far into its file the process has come. So
//! it serves every format, and the readers know nothing of it.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::console::labelled;
use super::terminal::say;
use crate::machine::byte_size;

/// The shortest wait for a line. A read that is quicker than this prints nothing.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
/// A later line waits for this share of the time so far, so that a long read prints few.
const PAUSE_SHARE: f64 = 0.33;
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// The thread's stack counts towards a limit on memory, so it is small.
const STACK_BYTES: usize = 1 << 18;

/// Prints the lines until it is dropped.
pub struct ReadingDisplay {
    stop: Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl ReadingDisplay {
    /// `main_file` is named whenever none of the `files` is being read from start to end.
    pub fn start(main_file: PathBuf, files: Vec<PathBuf>) -> Self {
        let (stop, stopped) = mpsc::channel();
        let started = Instant::now();
        let show_until_stopped = move || {
            let pause =
                || started.elapsed().mul_f64(PAUSE_SHARE).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
            while stopped.recv_timeout(pause()) == Err(RecvTimeoutError::Timeout) {
                let place = files.iter().find_map(|file| describe_place(file));
                let place = place.unwrap_or_else(|| main_file.display().to_string());
                let seconds = started.elapsed().as_secs_f64();
                say(labelled("reading", format!("{place}, after {seconds:.0} s")));
            }
        };
        // If no thread can be started, the read goes on unseen.
        Self {
            stop,
            thread: std::thread::Builder::new()
                .stack_size(STACK_BYTES)
                .spawn(show_until_stopped)
                .ok(),
        }
    }
}

impl Drop for ReadingDisplay {
    fn drop(&mut self) {
        self.stop.send(()).ok();
        if let Some(thread) = self.thread.take() {
            thread.join().ok();
        }
    }
}

/// The file's name and how far into it the process has read, if it is part of the way through.
fn describe_place(file: &Path) -> Option<String> {
    let size = file.metadata().ok()?.len();
    let position = positions_in(&file.canonicalize().ok()?).filter(|&at| at < size).max()?;
    let percent = 100 * position / size;
    (position > 0)
        .then(|| format!("{}, at {percent}% of {}", file.display(), byte_size(size as f64)))
}

/// The position, in bytes, of each descriptor by which this process has the file open.
fn positions_in(file: &Path) -> impl Iterator<Item = u64> {
    let descriptors = std::fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    descriptors.filter(move |entry| entry.path().read_link().is_ok_and(|to| to == file)).filter_map(
        |entry| {
            let details = Path::new("/proc/self/fdinfo").join(entry.file_name());
            crate::machine::field(details, "pos:")?.parse().ok()
        },
    )
}

#[cfg(target_os = "linux")]
#[test]
fn the_place_is_how_far_an_open_file_has_been_read() {
    use std::io::Read;

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.csv");
    std::fs::write(&path, [b'1'; 4000]).unwrap();
    assert_eq!(describe_place(&path), None);
    let mut file = std::fs::File::open(&path).unwrap();
    file.read_exact(&mut [0; 1000]).unwrap();
    assert!(describe_place(&path).unwrap().ends_with("t.csv, at 25% of 4.0 kB"));
}
