//! Writing files so that a crash or a full disk never ruins what was there, and links and owners are kept.

mod kind;

pub use kind::{Kind, check_kind};

use crate::{Error, Result};
use std::fs::{self, File, Metadata};
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

/// The longest chain of links that is followed, as in Linux.
const MOST_LINKS: usize = 40;

/// What writes a file's contents.
pub type Fill<'a> = &'a mut dyn FnMut(&mut dyn Write) -> io::Result<()>;

/// The folder that a file is in.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The file that a path leads to, through any links, whether or not it exists yet.
pub fn resolved(path: &Path) -> PathBuf {
    let links = std::iter::successors(Some(path.to_owned()), |own| Some(folder_of(own).join(fs::read_link(own).ok()?)));
    let end = links.take(MOST_LINKS).last().unwrap_or_default();
    let in_folder = || Some(folder_of(&end).canonicalize().ok()?.join(end.file_name()?));
    path.canonicalize().ok().or_else(in_folder).unwrap_or(end)
}

#[cfg(unix)]
mod system {
    use super::*;
    use std::os::fd::AsFd;
    use std::os::unix::fs::MetadataExt;

    pub fn are_one(a: &Metadata, b: &Metadata) -> bool {
        (a.dev(), a.ino()) == (b.dev(), b.ino())
    }

    /// The open standard output or error, if it is this file. It shares its position with all who write there.
    pub fn stream(file: &Metadata) -> Option<File> {
        let streams = [io::stdout().as_fd().try_clone_to_owned(), io::stderr().as_fd().try_clone_to_owned()];
        streams.into_iter().flatten().map(File::from).find(|own| own.metadata().is_ok_and(|own| are_one(&own, file)))
    }

    /// Gives a new file the owner of an old one, and says whether it can then take its place unnoticed.
    pub fn inherit(new: &File, old: &Metadata) -> bool {
        old.nlink() == 1 && std::os::unix::fs::fchown(new, Some(old.uid()), Some(old.gid())).is_ok()
    }

    /// Not every file system can, and the file itself is safe by then.
    pub fn sync_folder(folder: &Path) {
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
    }
}

#[cfg(not(unix))]
mod system {
    use super::*;

    pub fn are_one(_: &Metadata, _: &Metadata) -> bool {
        false
    }

    pub fn stream(_: &Metadata) -> Option<File> {
        None
    }

    pub fn inherit(_: &File, _: &Metadata) -> bool {
        true
    }

    pub fn sync_folder(_: &Path) {}
}

/// Whether two paths lead to one file, by any kind of link.
pub fn are_same(a: &Path, b: &Path) -> bool {
    resolved(a) == resolved(b) || fs::metadata(a).is_ok_and(|a| fs::metadata(b).is_ok_and(|b| system::are_one(&a, &b)))
}

/// Whether the path is a pipe, a device or an open stream, which is written on to and not replaced.
pub fn is_stream(path: &Path) -> bool {
    path == Path::new("-")
        || ["/dev/fd", "/proc/self/fd"].iter().any(|folder| path.starts_with(folder))
        || fs::metadata(path).is_ok_and(|found| !found.is_file() && !found.is_dir() || system::stream(&found).is_some())
}

pub fn is_standard_output(path: &Path) -> bool {
    path == Path::new("-")
        || is_stream(path) && are_same(path, Path::new("/dev/stdout")) && !are_same(path, Path::new("/dev/null"))
}

/// A new file in which to make the contents of `target`, and whether it may then be moved into its place.
fn temporary(target: &Path) -> io::Result<(NamedTempFile, bool)> {
    let old = fs::metadata(target).ok();
    if old.as_ref().is_some_and(Metadata::is_dir) {
        return Err(io::Error::new(io::ErrorKind::IsADirectory, "it is a folder"));
    }
    if old.as_ref().is_some_and(|old| old.permissions().readonly()) {
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, "it is read-only"));
    }
    if old.is_none() && target.is_symlink() {
        return Err(io::Error::other("its links go round in a circle"));
    }
    let create = |path: &Path| File::options().read(true).write(true).create_new(true).open(path);
    match (tempfile::Builder::new().prefix(".vips-").suffix(".tmp").make_in(folder_of(target), create), old) {
        (Ok(file), Some(old)) => {
            let can_move = system::inherit(file.as_file(), &old);
            file.as_file().set_permissions(old.permissions())?;
            Ok((file, can_move))
        }
        // A file may be ours to write though its folder is not.
        (Err(_), Some(_)) => {
            File::options().append(true).open(target).and(NamedTempFile::new()).map(|file| (file, false))
        }
        (file, None) => Ok((file?, true)),
    }
}

/// Fails now, before any work is done, if the file could not be written later.
pub fn check_writable(path: &Path) -> Result<()> {
    if is_stream(path) { Ok(()) } else { temporary(&resolved(path)).map(drop).map_err(Error::file("write", path)) }
}

fn filled(out: &mut dyn Write, fill: Fill) -> io::Result<()> {
    let mut writer = BufWriter::with_capacity(1 << 16, out);
    fill(&mut writer).and_then(|()| writer.flush())
}

fn replace(target: &Path, durable: bool, fill: Fill) -> io::Result<()> {
    let (mut file, can_move) = temporary(target)?;
    filled(&mut file, fill)?;
    if can_move {
        durable.then(|| file.as_file().sync_all()).transpose()?;
        file.persist(target).map_err(|error| error.error)?;
        durable.then(|| system::sync_folder(folder_of(target)));
        return Ok(());
    }
    let mut copied = || {
        let mut own = File::options().write(true).open(target)?;
        file.rewind()?;
        let len = io::copy(&mut file, &mut own)?;
        own.set_len(len).and_then(|()| own.sync_all())
    };
    // The old contents are gone by now, so the new ones must not be.
    copied().map_err(|error| match file.keep() {
        Ok((_, kept)) => io::Error::new(error.kind(), format!("{error}; its new contents are in {}", kept.display())),
        Err(_) => error,
    })
}

/// Replaces a file with what `fill` writes: in one step, or where that would cut a hard link or change its owner, by
/// copying once all is written. If `durable`, it reaches the disk first. `-` is the standard output.
pub fn write(path: &Path, durable: bool, fill: Fill) -> Result<()> {
    let open = fs::metadata(path).ok().and_then(|found| system::stream(&found));
    let written = match open {
        _ if path == Path::new("-") => filled(&mut io::stdout().lock(), fill),
        Some(mut stream) => filled(&mut stream, fill),
        None if is_stream(path) => File::options().append(true).open(path).and_then(|mut own| filled(&mut own, fill)),
        None => replace(&resolved(path), durable, fill),
    };
    written.map_err(Error::file("write", if path == Path::new("-") { Path::new("the standard output") } else { path }))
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
