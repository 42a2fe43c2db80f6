//! `[diagnostics] dump`: writes a call's system and settings, so that `mpcg solve` can replay it.
//!
//! Rank 0 writes everything, and takes the other ranks' parts one at a time.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use bytemuck::{Pod, Zeroable};

use super::{SolveOptions, guarded};
use crate::config::ModelSource;
use crate::error::{catch, refuse};
use crate::host::Buffer;
use crate::matrix::{Intake, Lifetime};
use crate::parallel::{Ranks, Team};
use crate::{Config, Error, ErrorKind, Matrix, Report, Result, Status, Storage};

/// Where a call's matrix is to be found afterwards.
pub(super) enum Source<'s, 'a> {
    Arrays(Matrix<'a>),
    Handle(&'s Intake<'a>),
    /// A handle, with the values and the separate diagonal that it refused.
    Update(&'s Intake<'a>, (&'s [f64], Option<&'s [f64]>)),
}

/// What is noted before a call, in case it has to be written. `None` inside if no dump is asked for.
pub(super) struct Dump<'b>(Option<Call<'b>>);

struct Call<'b> {
    config: Config,
    /// b and a copy of the guess, if the call is a solve.
    vectors: Option<(&'b [f64], Result<Buffer<f64>>)>,
}

/// Row and column count from 1.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    row: u64,
    column: u64,
    value: f64,
}

impl<'b> Dump<'b> {
    pub fn before_setup(config: &Config) -> Self {
        Self(config.diagnostics.dump.is_some().then(|| Call { config: config.clone(), vectors: None }))
    }

    pub fn before_solve(config: &Config, b: &'b [f64], x: &[f64], options: &SolveOptions<'_>) -> Self {
        Self(Self::before_setup(config).0.map(|Call { mut config, .. }| {
            config.stopping = options.applied_to(config.stopping);
            let guess =
                catch(|| Ok(if options.zero_guess { Buffer::zeroed(x.len()) } else { Buffer::copy_of(x) }));
            Call { config, vectors: Some((b, guess)) }
        }))
    }

    /// Collective. Only the report's notes tell of the dump.
    pub fn after_solve(
        self,
        mut outcome: Result<Report>,
        source: Source<'_, '_>,
        ranks: &Ranks,
    ) -> Result<Report> {
        let Ok(report) = &mut outcome else { return self.after_setup(outcome, source, ranks) };
        let failed = !matches!(report.status, Status::Converged | Status::Cancelled);
        if let Some(call) = self.0.filter(|call| failed || call.config.diagnostics.dump_all) {
            let remark =
                call.dump(source, &format!("status {}. {}", report.status.code(), report.message), ranks);
            report.notes.push(remark);
        }
        outcome
    }

    /// Collective. Dumps only what was refused for its values: other faults leave no matrix, or ranks that disagree.
    pub fn after_setup<T>(self, outcome: Result<T>, source: Source<'_, '_>, ranks: &Ranks) -> Result<T> {
        use ErrorKind::{AmbiguousStorage, Indefinite, NotFinite, Unsymmetric, ZeroDiagonal};
        if let (Some(call), Err(error)) = (self.0, &outcome)
            && matches!(error.kind(), NotFinite | Unsymmetric | ZeroDiagonal | AmbiguousStorage | Indefinite)
        {
            call.dump(source, &format!("status {}. {error}", error.kind().code()), ranks);
        }
        outcome
    }
}

impl Call<'_> {
    /// Returns a remark on how it went, which is also logged.
    fn dump(&self, source: Source<'_, '_>, outcome: &str, ranks: &Ranks) -> String {
        let parent = self.config.diagnostics.dump.as_deref().unwrap_or(Path::new(""));
        let mut made = None;
        let written = guarded(ranks, || {
            let number = if ranks.rank() == 0 { new_folder(parent).map_err(unwritten)? } else { 0 };
            made = (ranks.rank() == 0).then(|| folder_name(parent, number));
            let folder = folder_name(parent, ranks.count([number])[0]);
            self.write(&Writer { folder: &folder, ranks }, source, outcome)?;
            Ok(folder)
        });
        let remark = match written {
            Ok(folder) => format!("the system was dumped to {}", folder.display()),
            Err(error) => {
                // Half a dump would mislead, and may be what fills the disk.
                let _ = made.map(fs::remove_dir_all);
                format!("the system could not be dumped to {}: {error}", parent.display())
            }
        };
        log::warn!("{remark}");
        remark
    }

    fn write(&self, writer: &Writer<'_>, source: Source<'_, '_>, outcome: &str) -> Result<()> {
        let (config, ranks) = (&self.config, writer.ranks);
        let (rows, entries) = match source {
            Source::Arrays(matrix) => {
                let team = Team::new(Some(1));
                entries_of(&Intake::new(matrix, config.storage, Lifetime::OneShot, ranks, &team)?, None)
            }
            Source::Handle(intake) => entries_of(intake, None),
            Source::Update(intake, given) => entries_of(intake, intake.arrange(ranks, given)?.as_deref()),
        };
        let [all_rows, all_entries] = ranks.count([rows, entries.len()]);
        let header = format_args!("coordinate real general\n{all_rows} {all_rows} {all_entries}");
        writer.gather("A.mtx", header, entries, |file, Entry { row, column, value }| {
            writeln!(file, "{row} {column} {value:e}")
        })?;
        let mut command = "mpcg solve A.mtx --policy settings.toml".to_owned();
        if let Some((b, guess)) = &self.vectors {
            for (name, vector) in [("b.mtx", *b), ("guess.mtx", guess.as_deref().map_err(Error::clone)?)] {
                if vector.len() != rows {
                    refuse!(InvalidArgument, "{name} would have {} entries for {rows} rows", vector.len());
                }
                let header = format_args!("array real general\n{all_rows} 1");
                writer.gather(name, header, Buffer::copy_of(vector), |file, value| {
                    writeln!(file, "{value:e}")
                })?;
            }
            command += " --rhs b.mtx --guess guess.mtx";
        }
        if ranks.rank() == 0 {
            let outcome = outcome.replace(char::is_control, " ");
            let heading =
                format!("# The call ended with {}\n# To replay it: {command}\n", outcome.trim_end());
            write_settings(writer.folder, config.clone(), heading).map_err(unwritten)?;
        }
        Ok(())
    }
}

/// This rank's row count, and both triangles of its rows as the caller numbered and scaled them.
/// `given` stands in for the intake's values.
fn entries_of(intake: &Intake<'_>, given: Option<&[f64]>) -> (usize, Buffer<Entry>) {
    let csr = &intake.csr;
    let (values, weights) =
        given.map_or((&*csr.values, intake.row_weights.as_deref()), |given| (given, None));
    let from_one = |local| intake.shown(local) + 1 - intake.base as u64;
    let mut entries = Buffer::with_capacity(values.len());
    for row in 0..csr.width {
        let weight = weights.map_or(1.0, |weights| weights[row]);
        entries.extend((csr.offsets[row]..csr.offsets[row + 1]).map(|place| Entry {
            row: from_one(row),
            column: from_one(csr.columns[place] as usize),
            value: values[place] / weight,
        }));
    }
    (csr.width, entries)
}

struct Writer<'w> {
    folder: &'w Path,
    ranks: &'w Ranks,
}

impl Writer<'_> {
    /// Writes a Matrix Market file with every rank's `items`. Collective.
    fn gather<T: Pod>(
        &self,
        name: &str,
        header: impl Display,
        mut items: Buffer<T>,
        line: impl Fn(&mut BufWriter<File>, T) -> io::Result<()>,
    ) -> Result<()> {
        let create = || {
            let mut file = BufWriter::new(File::create_new(self.folder.join(name))?);
            writeln!(file, "%%MatrixMarket matrix {header}").map(|()| file)
        };
        let mut file = (self.ranks.rank() == 0).then(create).transpose().map_err(unwritten)?;
        for sender in 0..self.ranks.size() {
            let mut outboxes = self.ranks.outboxes();
            if sender == self.ranks.rank() {
                outboxes[0] = std::mem::take(&mut items);
            }
            let (arrived, _) = self.ranks.deliver(outboxes);
            if let Some(file) = &mut file {
                arrived
                    .iter()
                    .try_for_each(|&item| line(file, item))
                    .and_then(|()| file.flush())
                    .map_err(unwritten)?;
            }
        }
        Ok(())
    }
}

/// Writes settings that need nothing outside the folder, and that do not dump again.
fn write_settings(folder: &Path, mut config: Config, mut heading: String) -> io::Result<()> {
    (config.diagnostics, config.storage) = (Default::default(), Storage::Full);
    if config.policy.kind.contains('.') {
        heading += &format!("# The host's own policy, {:?}, is left out.\n", config.policy.kind);
        config.policy.kind = Config::default().policy.kind;
    }
    if let (ModelSource::File(path), "knn") = (&mut config.policy.model, config.policy.kind.as_str()) {
        fs::copy(&*path, folder.join("model.toml"))?;
        *path = "model.toml".into();
    }
    write!(File::create_new(folder.join("settings.toml"))?, "{heading}\n{}", config.to_toml())
}

fn folder_name(parent: &Path, number: usize) -> PathBuf {
    parent.join(format!("solve-{number:06}"))
}

/// Makes a folder that no other thread or process has, and returns its number.
fn new_folder(parent: &Path) -> io::Result<usize> {
    static NEXT: AtomicUsize = AtomicUsize::new(1);
    fs::create_dir_all(parent)?;
    loop {
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        match fs::create_dir(folder_name(parent, number)) {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {}
            made => return made.map(|()| number),
        }
    }
}

fn unwritten(cause: io::Error) -> Error {
    Error::new(ErrorKind::MatrixFile, cause.to_string())
}
