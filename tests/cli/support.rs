//! A scratch folder to run the program in, and checks that do not rely on the program.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

pub struct Folder(tempfile::TempDir);

pub struct Output {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|error| panic!("{error}: {}{}", self.stdout, self.stderr))
    }

    /// The cells after the first, in each table row whose first cell is `label`.
    pub fn rows(&self, label: &str) -> Vec<Vec<&str>> {
        let rows = self.stdout.lines().map(|line| line.split('|').map(str::trim).collect::<Vec<_>>());
        rows.filter(|cells| cells.get(1) == Some(&label))
            .map(|cells| cells[2..cells.len() - 1].to_vec())
            .collect()
    }

    /// The number that starts the given cell of each such row.
    pub fn column(&self, label: &str, cell: usize) -> Vec<f64> {
        self.rows(label).iter().map(|cells| cells[cell].split(' ').next().unwrap().parse().unwrap()).collect()
    }
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Copies a file in, so that command lines never hold a path with a blank.
    pub fn copy(&self, source: &Path, name: &str) {
        self.write(name, std::fs::read(source).unwrap());
    }

    pub fn run(&self, arguments: &str) -> Output {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mpcg"));
        self.finish(command.args(arguments.split_whitespace()))
    }

    /// Runs a shell script, in which `$MPCG` is the program.
    pub fn shell(&self, script: &str) -> Output {
        self.finish(Command::new("sh").args(["-ec", script]).env("MPCG", env!("CARGO_BIN_EXE_mpcg")))
    }

    fn finish(&self, command: &mut Command) -> Output {
        command.current_dir(self.0.path()).env_remove("MPCG_LOG").env_remove("OMP_NUM_THREADS");
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Output {
            code: output.status.code().expect("killed"),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    pub fn succeed(&self, arguments: &str) -> Output {
        let output = self.run(arguments);
        assert_eq!(output.code, 0, "mpcg {arguments}\n{}{}", output.stdout, output.stderr);
        output
    }

    /// Asserts that the command is refused with a message that holds `cause`.
    pub fn refuse(&self, arguments: &str, cause: &str) -> Output {
        let output = self.run(arguments);
        assert!(
            output.code == 2 && output.stderr.contains(cause),
            "mpcg {arguments}: {}\n{}",
            output.code,
            output.stderr
        );
        output
    }

    /// The numbers on each line after the sizes of a tidy Matrix Market file.
    fn numbers(&self, name: &str) -> Vec<Vec<f64>> {
        let text = self.read(name);
        let lines = text.lines().filter(|line| !line.starts_with('%')).skip(1);
        lines.map(|line| line.split_whitespace().map(|word| word.parse().unwrap()).collect()).collect()
    }

    pub fn vector(&self, name: &str) -> Vec<f64> {
        self.numbers(name).concat()
    }

    /// ‖b − Ax‖/‖b‖ from the files: one triangle of A, and x. Without a file for b, b = A·1.
    pub fn relative_residual(&self, matrix: &str, b: Option<&str>, x: &str) -> f64 {
        let entries = self.numbers(matrix);
        let times = |x: &[f64]| {
            let mut product = vec![0.0; x.len()];
            for entry in &entries {
                let (row, column) = (entry[0] as usize - 1, entry[1] as usize - 1);
                product[row] += entry[2] * x[column];
                product[column] += if row == column { 0.0 } else { entry[2] * x[row] };
            }
            product
        };
        let x = self.vector(x);
        let b = b.map_or_else(|| times(&vec![1.0; x.len()]), |b| self.vector(b));
        let residual: f64 = b.iter().zip(times(&x)).map(|(b, product)| (b - product).powi(2)).sum();
        (residual / b.iter().map(|b| b * b).sum::<f64>()).sqrt()
    }
}

pub fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The files in a folder of other people's data beside the checkout. If it is absent, says so and gives none.
pub fn shared_files(folder: &str) -> Vec<PathBuf> {
    let Ok(entries) = in_checkout("../shared").join(folder).read_dir() else {
        // Written directly, because the test harness hides `eprintln!`.
        let _ = writeln!(std::io::stderr(), "left out: the checks on ../shared/{folder}, which is absent");
        return Vec::new();
    };
    let files = entries.map(|entry| entry.unwrap().path());
    files
        .filter(|path| path.extension().is_some_and(|extension| extension == "mtx" || extension == "mm"))
        .collect()
}
