mod framing;
mod ports;

use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use serialport::{ClearBuffer, ErrorKind, SerialPort as _};
use tokio_serial::SerialStream;

pub use self::framing::{Framing, Parity, StopBits};
pub use self::ports::{SerialPort, serial_ports};
use crate::{SerialTarget, alternatives, stream, unblock};

/// An open port, locked against other users.
pub(crate) struct SerialLink {
    port: SerialStream,
    path: PathBuf,
    baud: u32,
    framing: Framing,
}

impl SerialLink {
    pub(crate) async fn open(target: &SerialTarget, baud: Option<u32>, framing: Framing) -> Result<Self, SerialError> {
        let target = target.clone();
        // Opening a USB adapter waits for the adapter, and a faulty one takes seconds.
        unblock(move || {
            let path = match target {
                SerialTarget::Path(path) => path,
                SerialTarget::Usb(number) => find_usb(&number, serial_ports())?,
            };
            let Some(baud) = baud.filter(|baud| *baud > 0) else { return Err(SerialError::NoBaud { path }) };
            match open_port(&path, baud, framing) {
                Ok(port) => Ok(Self { port, path, baud, framing }),
                Err(cause) => Err(explain(path, baud, cause)),
            }
        })
        .await
    }

    pub(crate) async fn receive(&mut self) -> Result<Vec<u8>, SerialError> {
        stream::read(&mut self.port).await.map_err(|_| SerialError::Lost { path: self.path.clone() })
    }

    pub(crate) async fn send(&mut self, request: &[u8]) -> Result<(), SerialError> {
        stream::write(&mut self.port, request).await.map_err(|_| SerialError::Lost { path: self.path.clone() })
    }

    pub(crate) async fn close(self) {
        unblock(move || {
            // Closing would wait up to 30 s for output that a stuck adapter never takes. An unplugged one has none.
            let _ = self.port.clear(ClearBuffer::Output);
            drop(self);
        })
        .await;
    }

    pub(crate) fn silence_remedy(&self) -> String {
        format!(
            "check the protocol, the baud rate ({}), `parity` and `stop_bits` ({}) and the wiring (RX and TX, or A and \
             B, may be swapped); `packwatch scan --link` tries the other protocols and rates",
            self.baud, self.framing
        )
    }
}

fn open_port(path: &Path, baud: u32, framing: Framing) -> serialport::Result<SerialStream> {
    // The exclusive mode of a pseudo-terminal outlives a process that is killed, and would lock out the next run. The
    // file lock, which is taken as well, does not.
    let is_pseudo_terminal = path.canonicalize().is_ok_and(|path| path.starts_with("/dev/pts"));
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    let pseudo_terminal = is_pseudo_terminal.then(|| rustix::fs::open(path, flags, Mode::empty()).ok()).flatten();
    let port = SerialStream::open(&framing.apply(serialport::new(path.to_string_lossy(), baud)))?;
    if let Some(terminal) = pseudo_terminal {
        rustix::termios::ioctl_tiocnxcl(terminal).map_err(io::Error::from)?;
    }
    Ok(port)
}

fn find_usb(number: &str, ports: Vec<SerialPort>) -> Result<PathBuf, SerialError> {
    let has_number =
        |port: &&SerialPort| port.serial_number.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(number));
    match ports.iter().filter(has_number).collect::<Vec<_>>()[..] {
        [port] => Ok(port.path.clone()),
        [] => Err(SerialError::NoSuchAdapter { number: number.into(), ports: describe(&ports) }),
        _ => Err(SerialError::SharedNumber { number: number.into() }),
    }
}

fn describe(ports: &[SerialPort]) -> Vec<String> {
    let describe = |port: &SerialPort| match &port.serial_number {
        Some(number) => format!("{} (usb:{})", port.path.display(), number.escape_debug()),
        None => port.path.display().to_string(),
    };
    ports.iter().map(describe).collect()
}

fn explain(path: PathBuf, baud: u32, cause: serialport::Error) -> SerialError {
    let file = path.metadata();
    match (cause.kind, file) {
        (_, Err(error)) if error.kind() == io::ErrorKind::NotFound => {
            SerialError::Missing { path, ports: describe(&serial_ports()) }
        }
        (ErrorKind::Io(io::ErrorKind::PermissionDenied), file) => {
            let groups = std::fs::read_to_string("/etc/group").unwrap_or_default();
            match file.ok().and_then(|file| group_with_access(file.mode(), file.gid(), &groups)) {
                Some(group) => SerialError::NotInGroup { path, group },
                None => SerialError::Forbidden { path },
            }
        }
        (_, Ok(file)) if !file.file_type().is_char_device() => SerialError::NotAPort { path },
        // This is how serialport reports a port that is locked.
        (ErrorKind::NoDevice, _) => SerialError::InUse { path },
        _ => SerialError::Unusable { path, baud, cause: cause.description },
    }
}

/// The group whose members may read and write a file, by its name in `groups`, the text of `/etc/group`.
fn group_with_access(mode: u32, group_id: u32, groups: &str) -> Option<String> {
    if mode & 0o060 != 0o060 || group_id == 0 {
        return None;
    }
    let id = group_id.to_string();
    let line = groups.lines().find(|line| line.split(':').nth(2) == Some(&id));
    Some(line.and_then(|line| line.split(':').next()).map_or(id, String::from))
}

/// Why a serial port could not be used.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum SerialError {
    #[error(
        "the serial port {path:?} does not exist; plug the adapter in or correct the link: {}",
        alternatives("serial ports", ports)
    )]
    Missing { path: PathBuf, ports: Vec<String> },
    #[error(
        "no USB adapter has the serial number {number:?}; plug it in or correct the link: {}",
        alternatives("serial ports", ports)
    )]
    NoSuchAdapter { number: String, ports: Vec<String> },
    #[error("several ports have the USB serial number {number:?}; name one by its path under /dev/serial/by-path")]
    SharedNumber { number: String },
    #[error(
        "permission denied for the serial port {path:?}; join the group {group} \
         (`sudo usermod -aG {group} $USER`) and log in again"
    )]
    NotInGroup { path: PathBuf, group: String },
    #[error(
        "permission denied for the serial port {path:?}; give it the group dialout and the mode 0660, as a udev \
         rule can, and join that group"
    )]
    Forbidden { path: PathBuf },
    #[error(
        "the serial port {path:?} is in use; stop the other program or source that has it (`sudo fuser -v` with the \
         path names it; ModemManager is a common one)"
    )]
    InUse { path: PathBuf },
    #[error("{path:?} is not a serial port; to read a capture, use replay: in place of serial:")]
    NotAPort { path: PathBuf },
    #[error("no baud rate is known for {path:?}, as this protocol has no serial form; check it, or set `baud`")]
    NoBaud { path: PathBuf },
    #[error("cannot open {path:?} at {baud} baud: {cause}; check that it is a serial port and supports that rate")]
    Unusable { path: PathBuf, baud: u32, cause: String },
    #[error("the serial port {path:?} was unplugged or stopped working; check the adapter and its cable")]
    Lost { path: PathBuf },
}

#[cfg(test)]
mod tests {
    use super::*;

    fn port(path: &str, number: Option<&str>) -> SerialPort {
        SerialPort { path: path.into(), stable_path: None, product: None, serial_number: number.map(String::from) }
    }

    #[test]
    fn a_usb_serial_number_must_name_exactly_one_port() {
        let ports = vec![port("/dev/ttyAMA0", None), port("/dev/ttyUSB3", Some("A50285BI"))];
        assert_eq!(find_usb("a50285bi", ports.clone()).unwrap(), Path::new("/dev/ttyUSB3"));
        assert_eq!(
            find_usb("B1", ports).unwrap_err().to_string(),
            "no USB adapter has the serial number \"B1\"; plug it in or correct the link: the serial ports here are \
             /dev/ttyAMA0, /dev/ttyUSB3 (usb:A50285BI)"
        );
        let clones = vec![port("/dev/ttyUSB0", Some("0001")), port("/dev/ttyUSB1", Some("0001"))];
        assert!(matches!(find_usb("0001", clones), Err(SerialError::SharedNumber { .. })));
    }

    #[test]
    fn a_group_is_recommended_only_if_joining_it_would_help() {
        let groups = "root:x:0:\nuucp:x:14:pi\n";
        assert_eq!(group_with_access(0o660, 14, groups).as_deref(), Some("uucp"));
        assert_eq!(group_with_access(0o660, 20, groups).as_deref(), Some("20"));
        assert_eq!(group_with_access(0o620, 14, groups), None);
        assert_eq!(group_with_access(0o660, 0, groups), None);
    }
}
