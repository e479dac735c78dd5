use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use packwatch_link::capture::Payload;
use rustix::fs::{Mode, OFlags};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{OptionalActions, QueueSelector, ioctl_tiocnxcl, tcflush, tcgetattr, tcsetattr};
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe::Receiver;

use super::session::{Port, Shared, Task};
use crate::Endpoint;

pub(super) fn serve(shared: Arc<Shared<impl Endpoint>>, symlink: Option<&Path>) -> io::Result<(Task, String)> {
    Task::start(|| {
        let pty = Pty::open(symlink)?;
        let link = format!("serial:{}", pty.symlink.as_ref().unwrap_or(&pty.path).display());
        // A pty whose both ends we hold does not fail.
        Ok((async move { drop(shared.converse(pty, true).await) }, link))
    })
}

struct Pty {
    /// It is no pipe, but reads like one, and `AsyncFd` would need `unsafe`.
    master: Receiver,
    /// Held open, so that clients can come and go without a hang-up.
    slave: OwnedFd,
    path: PathBuf,
    symlink: Option<PathBuf>,
}

impl Pty {
    /// Nearly all of the kernel's buffer. With this much unread, nobody is listening.
    const STALE_BYTES: u64 = 4000;

    fn open(symlink: Option<&Path>) -> io::Result<Self> {
        let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
        grantpt(&master)?;
        unlockpt(&master)?;
        rustix::fs::fcntl_setfl(&master, OFlags::NONBLOCK)?;
        let path = PathBuf::from(ptsname(&master, [])?.to_string_lossy().as_ref());
        let slave = rustix::fs::open(&path, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty())?;
        let mut termios = tcgetattr(&slave)?;
        termios.make_raw();
        tcsetattr(&slave, OptionalActions::Now, &termios)?;

        let master = Receiver::from_owned_fd_unchecked(master)?;
        let symlink = symlink.map(std::path::absolute).transpose()?;
        if let Some(symlink) = &symlink {
            // One that a killed simulator left behind is replaced. Nothing else is.
            if symlink.read_link().is_ok_and(|target| target.parent() == path.parent()) {
                std::fs::remove_file(symlink)?;
            }
            std::os::unix::fs::symlink(&path, symlink)?;
        }
        Ok(Self { master, slave, path, symlink })
    }
}

impl Port for Pty {
    async fn receive(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.master.read(buffer).await;
        // A real port forgets a killed client's exclusive mode, but a pty would keep it and lock the next one out.
        ioctl_tiocnxcl(&self.slave)?;
        length
    }

    async fn send(&mut self, payload: &Payload) -> io::Result<()> {
        let Payload::Bytes(bytes) = payload else { return Ok(()) };
        ioctl_tiocnxcl(&self.slave)?;
        if rustix::io::ioctl_fionread(&self.slave)? >= Self::STALE_BYTES {
            tcflush(&self.slave, QueueSelector::IFlush)?;
        }
        // A serial line does not wait for its reader: what does not fit is lost.
        match rustix::io::write(&self.master, bytes) {
            Ok(_) | Err(rustix::io::Errno::AGAIN) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}

impl Drop for Pty {
    fn drop(&mut self) {
        if let Some(symlink) = &self.symlink
            && symlink.read_link().is_ok_and(|target| target == self.path)
        {
            // If this fails, the next simulator replaces it.
            let _ = std::fs::remove_file(symlink);
        }
    }
}
