//! Writing the user's files without losing any.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use mpcg::Result;
use same_file::Handle;

use crate::invalid;

/// What the name of an output stands for.
#[derive(PartialEq)]
enum Destination {
    Stdout,
    Stderr,
    /// A device, a pipe or an open descriptor, which can only be written to.
    Stream,
    /// A plain file or a free name, with every symbolic link followed.
    File(PathBuf),
}

impl Destination {
    fn of(path: &Path) -> io::Result<Self> {
        match fs::metadata(path) {
            Ok(found) if found.is_dir() => return Err(io::Error::other("it is a folder")),
            Ok(found) if !found.is_file() => return Ok(Self::Stream),
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => return Err(cause),
            _ => {}
        }
        // Replacing the file that the shell has opened for us would lose all that we print.
        match Handle::from_path(path).ok() {
            file @ Some(_) if file == Handle::stdout().ok() => return Ok(Self::Stdout),
            file @ Some(_) if file == Handle::stderr().ok() => return Ok(Self::Stderr),
            _ => {}
        }
        // Link by link, because the last may name a file that is yet to be made. `metadata` has ruled out a loop.
        let mut path = std::path::absolute(path)?;
        loop {
            let name =
                path.file_name().filter(|_| !path.to_string_lossy().ends_with(std::path::is_separator));
            let (Some(folder), Some(name)) = (path.parent(), name) else {
                return Err(io::Error::other("it names a folder"));
            };
            let shown = std::env::current_dir()
                .ok()
                .and_then(|here| folder.strip_prefix(here).ok())
                .unwrap_or(folder);
            let missing = |_| io::Error::other(format!("there is no folder {}", shown.display()));
            let folder = folder.canonicalize().map_err(missing)?;
            if folder.starts_with("/proc") || folder.starts_with("/dev/fd") {
                return Ok(Self::Stream);
            }
            match fs::read_link(&path) {
                Ok(target) => path = folder.join(target),
                Err(_) => return Ok(Self::File(folder.join(name))),
            }
        }
    }
}

/// Refuses, before any work, an output that cannot be written, or that is an input or another output.
pub fn check(inputs: &[&Path], outputs: &[&Path]) -> Result<()> {
    // Only plain files are opened, because opening a pipe would use it up.
    let same =
        |a: &Path, b: &Path| a.is_file() && b.is_file() && same_file::is_same_file(a, b).unwrap_or(false);
    let mut earlier: Vec<(&Path, Destination)> = Vec::new();
    for &output in outputs {
        let destination = Destination::of(output).map_err(|cause| refusal(output, cause))?;
        if let Some(input) = inputs.iter().find(|input| same(input, output)) {
            return Err(refusal(output, format_args!("that would overwrite the input {}", input.display())));
        }
        let clashes = |(other, known): &&(&Path, Destination)| match (known, &destination) {
            (Destination::File(_), _) | (_, Destination::File(_)) => {
                *known == destination || same(other, output)
            }
            _ => false,
        };
        if let Some((other, _)) = earlier.iter().find(clashes) {
            return Err(refusal(
                output,
                format_args!("it is the same file as the output {}", other.display()),
            ));
        }
        if let Destination::File(path) = &destination {
            open_existing(path)
                .and_then(|old| if old.is_some() { Ok(()) } else { draft_beside(path).map(drop) })
                .map_err(|cause| refusal(output, cause))?;
        }
        earlier.push((output, destination));
    }
    Ok(())
}

/// Writes a file whole or not at all.
pub fn write(path: &Path, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let fill = |output: &mut dyn Write| {
        let mut output = BufWriter::with_capacity(1 << 16, output);
        content(&mut output)?;
        output.flush()
    };
    let written = Destination::of(path).and_then(|destination| match destination {
        Destination::Stdout => fill(&mut io::stdout()),
        Destination::Stderr => fill(&mut io::stderr()),
        Destination::Stream => fill(&mut OpenOptions::new().append(true).open(path)?),
        Destination::File(path) => replace(&path, fill),
    });
    written.map_err(|cause| refusal(path, cause))
}

pub fn write_text(path: &Path, text: &str) -> Result<()> {
    write(path, |file| file.write_all(text.as_bytes()))
}

pub fn create_folder(path: &Path) -> Result<()> {
    fs::create_dir_all(path).map_err(|cause| invalid(format!("cannot create {}: {cause}", path.display())))
}

fn refusal(path: &Path, cause: impl std::fmt::Display) -> mpcg::Error {
    invalid(format!("cannot write {}: {cause}", path.display()))
}

/// Fails for a write-protected file, which renaming would replace all the same.
fn open_existing(path: &Path) -> io::Result<Option<File>> {
    path.exists().then(|| OpenOptions::new().write(true).open(path)).transpose()
}

/// A new file with the usual permissions, which is removed unless it is given its final name.
fn draft_beside(path: &Path) -> io::Result<tempfile::NamedTempFile> {
    tempfile::Builder::new()
        .prefix(".mpcg-")
        .make_in(path.parent().unwrap_or(path), |name| File::create_new(name))
}

fn replace(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let mut draft = match (open_existing(path)?, draft_beside(path)) {
        (None, draft) => draft?,
        (Some(old), Ok(draft)) if can_stand_in(draft.as_file(), &old)? => {
            draft.as_file().set_permissions(old.metadata()?.permissions())?;
            draft
        }
        (Some(old), Ok(mut draft)) => return overwrite(old, draft.as_file_mut(), fill),
        (Some(old), Err(_)) => return overwrite(old, &mut tempfile::tempfile()?, fill),
    };
    fill(draft.as_file_mut())?;
    if path.exists() {
        // Some file systems report a full disk only now.
        draft.as_file().sync_all()?;
    }
    draft.persist(path).map(drop).map_err(|failure| failure.error)
}

/// Whether renaming `draft` keeps the owner and the hard links of `old`.
#[cfg(unix)]
fn can_stand_in(draft: &File, old: &File) -> io::Result<bool> {
    use std::os::unix::fs::MetadataExt;
    let old = old.metadata()?;
    Ok(old.nlink() == 1 && std::os::unix::fs::fchown(draft, Some(old.uid()), Some(old.gid())).is_ok())
}

#[cfg(not(unix))]
fn can_stand_in(_: &File, _: &File) -> io::Result<bool> {
    Ok(true)
}

/// For a file that cannot be swapped. The part that needs more room goes first, as that can be undone.
fn overwrite(
    mut old: File,
    draft: &mut File,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    fill(draft)?;
    let (old_length, length) = (old.seek(SeekFrom::End(0))?, draft.stream_position()?);
    draft.seek(SeekFrom::Start(old_length))?;
    if let Err(cause) = io::copy(draft, &mut old).and_then(|_| old.sync_all()) {
        old.set_len(old_length)?;
        return Err(cause);
    }
    draft.rewind()?;
    old.rewind()?;
    io::copy(&mut draft.take(old_length), &mut old)?;
    old.set_len(length)
}
