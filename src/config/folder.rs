//! Paths that are written in a config file, and so are relative to it.

use std::io;
use std::path::{Path, PathBuf};

use super::values::{nearest, suggestion};

#[derive(Debug, thiserror::Error)]
pub(super) enum PathError {
    #[error("must not be empty")]
    Empty,
    #[error("there is no file {}{}", path.display(), match nearest {
        Some(name) => suggestion(Some(name)),
        None => "; a relative path starts at the config file's folder".to_owned(),
    })]
    Missing { path: PathBuf, nearest: Option<String> },
    #[error("{} is a folder, not a file", .0.display())]
    Folder(PathBuf),
    #[error("cannot reach {}: {error}", path.display())]
    Unreachable { path: PathBuf, error: io::Error },
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Folder<'a>(&'a Path);

impl<'a> Folder<'a> {
    pub(super) fn of(config: &'a Path) -> Self {
        Self(config.parent().unwrap_or(Path::new("")))
    }

    pub(super) fn join(self, path: &Path) -> PathBuf {
        match (path.strip_prefix("~"), dirs::home_dir()) {
            (Ok(rest), Some(home)) => home.join(rest),
            _ => self.0.join(path),
        }
    }

    /// A file that will be written. `-` stays as it is.
    pub(super) fn output(self, text: &str) -> Result<PathBuf, PathError> {
        match text.trim() {
            "" => Err(PathError::Empty),
            "-" => Ok("-".into()),
            path => Ok(self.join(path.as_ref())),
        }
    }

    /// A file that has to exist.
    pub(super) fn input(self, text: &str) -> Result<PathBuf, PathError> {
        let path = self.output(text)?;
        match path.metadata() {
            Ok(metadata) if metadata.is_dir() => Err(PathError::Folder(path)),
            Ok(_) => Ok(path),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                Err(PathError::Missing { nearest: nearest_sibling(&path), path })
            }
            Err(error) => Err(PathError::Unreachable { path, error }),
        }
    }
}

fn nearest_sibling(path: &Path) -> Option<String> {
    const MOST_ENTRIES: usize = 1000;

    let entries = Path::new(".").join(path.parent()?).read_dir().ok()?.take(MOST_ENTRIES);
    let names: Vec<String> =
        entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok()).collect();
    nearest(path.file_name()?.to_str()?, names.iter().map(String::as_str)).map(str::to_owned)
}
