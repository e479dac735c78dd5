//! The socket's file.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::Mode;
use tokio::net::{UnixListener, UnixSocket, UnixStream};

const NAME: &str = "control.sock";
const OWNER_ONLY: u32 = 0o600;
/// What fits into a socket's address on every system.
const MAX_ADDRESS_BYTES: usize = 100;
const BACKLOG: u32 = 64;

/// Why a collector that may be running cannot be reached.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ConnectError {
    #[error("only the user that runs the collector, and root, may use {0}; run this command with sudo")]
    Denied(PathBuf),
    #[error("cannot reach the collector through {path}: {cause}")]
    Other { path: PathBuf, cause: io::Error },
}

pub(super) fn path(data_dir: &Path) -> PathBuf {
    data_dir.join(NAME)
}

/// Listens in `data_dir`. The caller has the lock on that folder, so a socket that is there is left from a kill.
pub(super) fn listen(data_dir: &Path) -> io::Result<UnixListener> {
    remove(data_dir)?;
    let socket = UnixSocket::new_stream()?;
    // Linux makes the file with this mode. Elsewhere it is set below, and nobody can connect until `listen`.
    let _ = rustix::fs::fchmod(&socket, Mode::RUSR | Mode::WUSR);
    let address = Address::in_folder(data_dir)?;
    socket.bind(&address.path)?;
    fs::set_permissions(path(data_dir), Permissions::from_mode(OWNER_ONLY))?;
    socket.listen(BACKLOG)
}

/// Removes the socket, but no other file of that name.
pub(super) fn remove(data_dir: &Path) -> io::Result<()> {
    let path = path(data_dir);
    if path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket()) {
        fs::remove_file(path)?;
    }
    Ok(())
}

/// `None` if no collector listens.
pub(crate) async fn connect(data_dir: &Path) -> Result<Option<UnixStream>, ConnectError> {
    use io::ErrorKind::{ConnectionRefused, NotADirectory, NotFound, PermissionDenied};
    let connecting = async {
        let address = Address::in_folder(data_dir)?;
        UnixStream::connect(&address.path).await
    };
    match connecting.await {
        Ok(stream) => Ok(Some(stream)),
        Err(cause) if matches!(cause.kind(), NotFound | NotADirectory | ConnectionRefused) => Ok(None),
        Err(cause) if cause.kind() == PermissionDenied => Err(ConnectError::Denied(path(data_dir))),
        Err(cause) => Err(ConnectError::Other { path: path(data_dir), cause }),
    }
}

/// A path to the socket that is short enough for an address.
struct Address {
    path: PathBuf,
    /// The open folder through which a long path is reached.
    _folder: Option<File>,
}

impl Address {
    fn in_folder(data_dir: &Path) -> io::Result<Self> {
        let path = path(data_dir);
        if path.as_os_str().len() <= MAX_ADDRESS_BYTES || !cfg!(target_os = "linux") {
            return Ok(Self { path, _folder: None });
        }
        let folder = File::open(data_dir)?;
        Ok(Self { path: format!("/proc/self/fd/{}/{NAME}", folder.as_raw_fd()).into(), _folder: Some(folder) })
    }
}
