//! Output files, written whole or not at all.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use tempfile::NamedTempFile;

use crate::model::error::{Error, ErrorKind, Result};
use crate::numeric::memory::watch::unsupervised;

/// The extensions of a matrix.
pub const MATRIX: &[&str] = &["csv", "npy"];
/// The extensions of a plot.
pub const PICTURE: &[&str] = &["svg", "png"];
/// Any name will do.
pub const ANY: &[&str] = &[];

/// An option, the path that it was given, and the extensions that it allows.
pub type Target<'a> = (&'a str, Option<&'a Path>, &'a [&'a str]);

/// Every temporary file that was made, some of which have since been renamed or removed.
static TEMPORARY: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Makes or renames temporary files, in a step that [`exit`] does not cut short.
fn with_temporary<T>(step: impl FnOnce(&mut Vec<PathBuf>) -> T) -> T {
    unsupervised(|| step(&mut TEMPORARY.lock().unwrap_or_else(PoisonError::into_inner)))
}

/// Ends the process, whatever its other threads are doing, and leaves no unfinished file.
pub fn exit(code: u8) -> ! {
    with_temporary(|paths| {
        paths.iter().for_each(|path| _ = std::fs::remove_file(path));
        std::process::exit(code.into())
    })
}

fn failure(message: String) -> Error {
    Error::new(ErrorKind::Output, message)
}

/// Writes to standard output, whose reader may stop early.
pub fn to_stdout(write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(std::io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(failure(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Whether a path stands for standard output.
pub fn is_stdout(path: &Path) -> bool {
    path == Path::new("-")
}

/// Whether a file is named as one of this kind, in any case.
pub fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}

/// The file that a path names, through any links.
fn resolve(path: &Path) -> std::io::Result<PathBuf> {
    path.canonicalize().or_else(|_| {
        let folder =
            path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        Ok(folder.canonicalize()?.join(path.file_name().unwrap_or_default()))
    })
}

fn is_device(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

fn temporary_beside(target: &Path) -> std::io::Result<NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(target.metadata().map_or_else(
        |_| std::os::unix::fs::PermissionsExt::from_mode(0o666),
        |old| old.permissions(),
    ));
    with_temporary(|paths| {
        let file = builder.prefix(".invot-").tempfile_in(target.parent().unwrap_or(target))?;
        paths.push(file.path().into());
        Ok(file)
    })
}

/// Refuses, before any work, an output that cannot be written or would replace another file in use.
pub fn check(outputs: &[Target], inputs: &[&Path]) -> Result<()> {
    let mut taken: Vec<PathBuf> =
        inputs.iter().filter_map(|input| input.canonicalize().ok()).collect();
    for &(option, path, extensions) in outputs {
        let Some(path) = path else { continue };
        let refuse =
            |cause: String| Error::setting(format!("{option} {}: {cause}", path.display()));
        if !extensions.is_empty()
            && !extensions.iter().any(|extension| has_extension(path, extension))
        {
            return Err(refuse(format!("the name must end in .{}", extensions.join(" or ."))));
        }
        if is_stdout(path) || is_device(path) {
            continue;
        }
        let unwritable = |error| {
            refuse(format!(
                "cannot write there ({error}); choose an existing folder that you may write to"
            ))
        };
        let target = resolve(path).map_err(unwritable)?;
        if target.is_dir() || taken.contains(&target) {
            return Err(refuse(
                "that is a folder, an input or another output; choose a different name".into(),
            ));
        }
        temporary_beside(&target).map_err(unwritable)?;
        taken.push(target);
    }
    Ok(())
}

/// Files that take their names together, once all of them are complete.
#[derive(Default)]
pub struct Staged(Vec<(NamedTempFile, PathBuf)>);

impl Staged {
    /// Writes a file under a temporary name.
    pub fn write(
        &mut self,
        path: &Path,
        contents: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
    ) -> Result<()> {
        if is_stdout(path) {
            return to_stdout(contents);
        }
        let fill = |file: &std::fs::File| {
            let mut out = BufWriter::with_capacity(1 << 16, file);
            contents(&mut out).and_then(|()| out.flush())
        };
        let written = match is_device(path) {
            true => std::fs::File::create(path).and_then(|device| fill(&device)),
            false => resolve(path).and_then(|target| {
                let file = temporary_beside(&target)?;
                fill(file.as_file())?;
                file.as_file().sync_all()?;
                self.0.push((file, target));
                Ok(())
            }),
        };
        written.map_err(|error| failure(format!("cannot write {}: {error}", path.display())))
    }

    /// Gives every file its name.
    pub fn commit(self) -> Result<()> {
        let persist = |(file, target): (NamedTempFile, PathBuf)| {
            file.persist(&target).map(drop).map_err(|error| {
                failure(format!("cannot write {}: {}", target.display(), error.error))
            })
        };
        with_temporary(|_| self.0.into_iter().try_for_each(persist))
    }
}
