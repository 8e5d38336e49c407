//! Writing files so that a crash or a full disk never ruins what was there.

use crate::{Error, Result};
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

/// What writes a file's contents.
pub type Fill<'a> = &'a mut dyn FnMut(&mut dyn Write) -> io::Result<()>;

/// The folder that a file is in.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The file that a path leads to, whether or not it exists yet.
pub fn resolved(path: &Path) -> PathBuf {
    let in_folder = || Some(folder_of(path).canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.to_owned())
}

/// A new file beside `path`, with the permissions that `path` has or would be given.
fn temporary(path: &Path) -> io::Result<NamedTempFile> {
    let old = fs::metadata(path).ok();
    if old.as_ref().is_some_and(|old| old.permissions().readonly()) {
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, "it is read-only"));
    }
    let create = |path: &Path| File::options().write(true).create_new(true).open(path);
    let file = tempfile::Builder::new().prefix(".vips-").suffix(".tmp").make_in(folder_of(path), create)?;
    old.map_or(Ok(()), |old| file.as_file().set_permissions(old.permissions()))?;
    Ok(file)
}

/// Whether the path is a pipe, device or folder, which must be written to and not replaced.
fn is_special(path: &Path) -> bool {
    path.starts_with("/dev/fd")
        || path == Path::new("/dev/stdout")
        || fs::metadata(path).is_ok_and(|found| !found.is_file())
}

/// Fails now, before any work is done, if the file could not be written later.
pub fn check_writable(path: &Path) -> Result<()> {
    let tried = match is_special(path) {
        true if path.is_dir() => Err(io::Error::new(io::ErrorKind::IsADirectory, "it is a folder")),
        true => Ok(()),
        false => temporary(&resolved(path)).map(drop),
    };
    tried.map_err(Error::file("write", path))
}

/// Replaces a file in one step with what `fill` writes. If `durable`, it reaches the disk first.
pub fn write(path: &Path, durable: bool, fill: Fill) -> Result<()> {
    let mut fill = |file: &File| {
        let mut writer = BufWriter::with_capacity(1 << 16, file);
        fill(&mut writer).and_then(|()| writer.flush())
    };
    let mut written = || {
        if is_special(path) {
            return fill(&File::options().append(true).open(path)?);
        }
        let target = resolved(path);
        let file = temporary(&target)?;
        fill(file.as_file())?;
        if durable {
            file.as_file().sync_all()?;
        }
        file.persist(target).map(drop).map_err(|error| error.error)
    };
    written().map_err(Error::file("write", path))
}

/// Waits until no other process is changing the file. The lock lasts while the result lives.
pub fn lock(path: &Path) -> Result<File> {
    // The file itself is replaced at each save, so the lock is on one beside it.
    let mut name = resolved(path).into_os_string();
    name.push(".lock");
    let locked = || {
        let file = File::options().write(true).create(true).truncate(false).open(&name)?;
        file.lock().map(|()| file)
    };
    locked().map_err(Error::file("lock", path))
}
