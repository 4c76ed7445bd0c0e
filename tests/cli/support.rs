//! Running the program in a scratch folder, and making and checking its files independently.

use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use nalgebra::{DMatrix, DVector};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use serde_json::Value;

pub const PAPER: &str = "--rho 1 --delta 1e-3 --finish off";
pub const PARTITIONS: [&str; 2] = ["row", "column"];

pub fn reference_file(name: &str) -> String {
    format!("{}/{name}", std::env::var("DBP_REFERENCE_DATA").unwrap())
}

pub fn data_file(name: &str) -> String {
    format!("{}/tests/data/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// HDF5's descriptors survive `exec`, so a process that another test starts would keep the lock.
fn unlocked() -> hdf5::FileBuilder {
    let mut options = hdf5::File::with_options();
    options.fapl().file_locking(false);
    options
}

pub struct Folder(tempfile::TempDir);

pub struct Run {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A folder with `p.h5`, a problem of prime sizes, so that blocks are uneven.
    pub fn with_problem() -> (Self, Problem) {
        let (folder, problem) = (Self::new(), Problem::random(37, 101, 5));
        problem.write(&folder.create("p.h5"));
        (folder, problem)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn create(&self, name: &str) -> hdf5::File {
        unlocked().create(self.path(name)).unwrap()
    }

    pub fn open(&self, name: &str) -> hdf5::File {
        unlocked().open(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn vector(&self, file: &str, name: &str) -> Vec<f64> {
        self.open(file).dataset(name).unwrap().read_raw().unwrap()
    }

    /// The program on `ranks` ranks, or without a launcher if that is 0. A hang becomes exit 124.
    pub fn command(&self, ranks: usize, arguments: &str) -> Command {
        let mut command = Command::new("timeout");
        command.arg("240");
        if ranks > 0 {
            command.args([
                &std::env::var("MPIRUN").unwrap_or("mpirun".into()),
                "-n",
                &ranks.to_string(),
            ]);
        }
        command
            .arg(env!("CARGO_BIN_EXE_dbp-mpi"))
            .args(arguments.split_whitespace())
            .current_dir(self.0.path());
        let open_mpi = [
            "ALLOW_RUN_AS_ROOT",
            "ALLOW_RUN_AS_ROOT_CONFIRM",
            "MCA_rmaps_base_oversubscribe",
            "MCA_mpi_yield_when_idle",
        ];
        command.envs(open_mpi.map(|name| (format!("OMPI_{name}"), "1")));
        // Launchers that start together race to make a shared session folder.
        command.env("TMPDIR", self.0.path()).env_remove("RUST_LOG");
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, ranks: usize, arguments: &str) -> Run {
        Run::of(self.command(ranks, arguments).spawn().unwrap())
    }

    /// Runs a line of shell, in which `$DBP` is the program.
    pub fn shell(&self, line: &str) -> Run {
        let (model, mut command) = (self.command(0, ""), Command::new("timeout"));
        command.args(["240", "bash", "-c", line]);
        command.envs(model.get_envs().filter_map(|(name, value)| Some((name, value?))));
        command.env("DBP", env!("CARGO_BIN_EXE_dbp-mpi")).env_remove("RUST_LOG");
        command.current_dir(self.0.path()).stdout(Stdio::piped()).stderr(Stdio::piped());
        Run::of(command.stdin(Stdio::null()).spawn().unwrap())
    }

    #[track_caller]
    pub fn succeeds(&self, arguments: &str) {
        let run = self.run(0, arguments);
        assert_eq!(run.code, Some(0), "{arguments}\n{}{}", run.stdout, run.stderr);
    }

    /// The JSON report of a run that must exit with `code`.
    #[track_caller]
    pub fn report(&self, ranks: usize, arguments: &str, code: i32) -> Value {
        let run = self.run(ranks, &format!("{arguments} --json"));
        assert_eq!(run.code, Some(code), "{arguments}\n{}{}", run.stdout, run.stderr);
        serde_json::from_str(&run.stdout).unwrap()
    }

    /// Checks that the run ends with exit 2 and one message, which holds these words.
    #[track_caller]
    pub fn refuses(&self, ranks: usize, arguments: &str, words: &str) {
        self.run(ranks, arguments).assert_refused(arguments, words);
    }
}

impl Run {
    #[track_caller]
    pub fn assert_refused(&self, arguments: &str, words: &str) {
        let Self { code, stdout, stderr } = self;
        assert_eq!(*code, Some(2), "{arguments}\n{stdout}{stderr}");
        // On a busy machine, even a small file may take long enough for a line of progress.
        assert!(stdout.lines().all(|line| line.starts_with("reading ")), "{arguments}\n{stdout}");
        assert!(stderr.contains(words), "{arguments}\n{stderr}");
        assert!(stderr.matches("error:").count() == 1 && !stderr.contains("HDF5-DIAG"), "{stderr}");
    }

    pub fn of(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            code: output.status.code(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }
}

/// The processes of the program itself among the descendants of `process`.
pub fn solvers(process: u32) -> Vec<u32> {
    let read = |path: PathBuf| std::fs::read_to_string(path).unwrap_or_default();
    if read(format!("/proc/{process}/comm").into()).trim() == "dbp-mpi" {
        return vec![process];
    }
    let threads =
        std::fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
    let children: String = threads.map(|thread| read(thread.path().join("children"))).collect();
    children.split_whitespace().flat_map(|child| solvers(child.parse().unwrap())).collect()
}

pub fn signal(name: &str, process: u32) {
    Command::new("sh").args(["-c", &format!("kill -s {name} {process}")]).status().unwrap();
}

/// Waits until the console has shown the row of step 5.
pub fn await_first_check(child: &mut Child) {
    use std::io::{BufRead, BufReader};
    let mut lines = BufReader::with_capacity(1, child.stdout.as_mut().unwrap()).lines();
    let is_row = |line: String| line.trim_start().starts_with("5 ");
    assert!(lines.any(|line| is_row(line.unwrap())), "the run ended before its first check");
}

#[track_caller]
pub fn number(report: &Value, field: &str) -> f64 {
    report[field].as_f64().unwrap_or_else(|| panic!("{field} is no number in {report}"))
}

pub fn bits(vector: &[f64]) -> Vec<u64> {
    vector.iter().map(|value| value.to_bits()).collect()
}

pub fn store<T: hdf5::H5Type>(group: &hdf5::Group, name: &str, shape: &[usize], values: &[T]) {
    group.new_dataset::<T>().shape(shape).create(name).unwrap().write_raw(values).unwrap();
}

#[derive(Clone)]
pub struct Problem {
    pub a: DMatrix<f64>,
    pub b: DVector<f64>,
    pub x: DVector<f64>,
}

impl Problem {
    pub fn random(m: usize, n: usize, nonzeros: usize) -> Self {
        let rng = &mut rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let (a, mut x) =
            (DMatrix::from_fn(m, n, |_, _| rng.sample(StandardNormal)), DVector::zeros(n));
        for j in rand::seq::index::sample(rng, n, nonzeros) {
            x[j] = rng.sample(StandardNormal);
        }
        Self { b: &a * &x, a, x }
    }

    pub fn read(file: &hdf5::File) -> Self {
        let [a, b, x] =
            ["A", "b", "x_ref"].map(|name| file.dataset(name).unwrap().read_raw().unwrap());
        Self { a: DMatrix::from_row_slice(b.len(), x.len(), &a), b: b.into(), x: x.into() }
    }

    pub fn write(&self, file: &hdf5::Group) {
        store(file, "A", &[self.a.nrows(), self.a.ncols()], self.a.transpose().as_slice());
        store(file, "b", &[self.b.len()], self.b.as_slice());
        store(file, "x_ref", &[self.x.len()], self.x.as_slice());
    }

    pub fn error(&self, x: &[f64]) -> f64 {
        (DVector::from_column_slice(x) - &self.x).norm() / self.x.norm()
    }

    /// Checks the certificate in a solution file, and returns ‖x‖₁.
    #[track_caller]
    pub fn assert_proved(&self, folder: &Folder, file: &str) -> f64 {
        let [x, y] = ["x", "y"].map(|name| DVector::from(folder.vector(file, name)));
        assert!((&self.a * &x - &self.b).norm() <= 1e-6 * self.b.norm());
        assert!(self.a.tr_mul(&y).iter().all(|z| z.abs() <= 1.0 + 1e-10));
        assert!((x.lp_norm(1) - self.b.dot(&y)).abs() <= 1e-6 * x.lp_norm(1));
        x.lp_norm(1)
    }
}

#[test]
fn a_process_started_meanwhile_does_not_keep_a_file_locked() {
    let folder = Folder::new();
    for open in [Folder::create, Folder::open] {
        let file = open(&folder, "p.h5");
        let child = Command::new("cat").stdin(Stdio::piped()).spawn().unwrap();
        drop(file);
        assert!(folder.create("p.h5").close().is_ok());
        Run::of(child);
    }
}
