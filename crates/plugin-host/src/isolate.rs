//! Runs each driver of a protocol in a child process, so that a crash or a hang costs one restart.
//!
//! The two sides take turns to write a line of JSON on a socket that is the child's standard input. Its standard
//! output goes to the log, so a plugin that prints does no harm.

mod child;
mod message;

use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::Arc;
use std::time::Duration;

use packwatch_sdk::ble::{Ble, Device};
use packwatch_sdk::{Action, CanFrame, Descriptor, Driver, Output, Protocol, SafeRequests, Setup, SetupError};
use tokio::runtime::{Handle, RuntimeFlavor};

pub use self::child::serve;
use self::message::{Call, Reply, restore_infinities, write_line};
use crate::instance::Instance;

/// A call takes microseconds. The rest is for a machine that swaps.
const CALL_TIMEOUT: Duration = Duration::from_secs(5);
const START_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_REPLY_BYTES: u64 = 64 << 20;
/// A large chunk of a replay must not run into the limits of one call.
const MAX_CALL_BYTES: usize = 16 << 10;
const OUT_OF_TURN: &str = "the isolated driver answered out of turn";

/// `protocol`, with each driver in a child process that ends when the driver is dropped. `library` is the file that it
/// was loaded from, unless it is built in.
///
/// The child is this program, called as `plugin serve NAME [LIBRARY]`, which must lead to [`serve`]. A call whose child
/// crashes or hangs panics. While a call waits, tokio's other tasks move to another thread.
pub fn isolated(protocol: Arc<dyn Protocol>, library: Option<&Path>) -> Arc<dyn Protocol> {
    Arc::new(Isolated { protocol, library: library.map(Path::to_owned) })
}

/// The factory of drivers in child processes.
struct Isolated {
    protocol: Arc<dyn Protocol>,
    library: Option<PathBuf>,
}

impl Protocol for Isolated {
    fn descriptor(&self) -> &Descriptor {
        self.protocol.descriptor()
    }

    fn ble(&self) -> Ble {
        self.protocol.ble()
    }

    fn secret_options(&self) -> Vec<String> {
        self.protocol.secret_options()
    }

    fn open(&self, setup: &Setup) -> Result<Box<dyn Driver>, SetupError> {
        self.start(&Call::Open(setup.clone(), None))
    }

    fn open_device(&self, setup: &Setup, device: &Device) -> Result<Box<dyn Driver>, SetupError> {
        self.start(&Call::Open(setup.clone(), Some(device.clone())))
    }

    fn blank_secrets(&self, bytes: &mut [u8], at_end: bool) -> usize {
        self.protocol.blank_secrets(bytes, at_end)
    }

    fn blank_request(&self, request: &mut [u8]) {
        self.protocol.blank_request(request);
    }
}

impl Isolated {
    fn start(&self, open: &Call) -> Result<Box<dyn Driver>, SetupError> {
        let mut driver = blocking(|| self.spawn()).unwrap_or_else(|error| {
            panic!("cannot start a process for an isolated driver: {error}; check the limits on processes and memory")
        });
        match driver.exchange(open, START_TIMEOUT) {
            Reply::Opened(can_ids) => Ok(driver.into_driver(can_ids)),
            Reply::Refused(why) => Err(SetupError::new(why)),
            _ => panic!("{OUT_OF_TURN}"),
        }
    }

    fn spawn(&self) -> io::Result<ChildDriver> {
        // This link still leads to the running program after an upgrade has replaced its file.
        let program = if cfg!(target_os = "linux") { "/proc/self/exe".into() } else { std::env::current_exe()? };
        let (socket, childs_end) = UnixStream::pair()?;
        let child = Command::new(program)
            .arg0("packwatch")
            .args(["plugin", "serve", "--", &self.descriptor().name])
            .args(&self.library)
            .stdin(OwnedFd::from(childs_end))
            .stdout(io::stderr())
            // Ctrl-C is for the collector, which then ends its children in order.
            .process_group(0)
            .spawn()?;
        Ok(ChildDriver { child, socket: BufReader::new(socket) })
    }
}

struct ChildDriver {
    child: Child,
    socket: BufReader<UnixStream>,
}

impl ChildDriver {
    fn call(&mut self, call: &Call, out: &mut Output) {
        let reply = self.exchange(call, CALL_TIMEOUT);
        let is_refusal = matches!(reply, Reply::LastActions(_));
        let (Reply::Actions(mut actions) | Reply::LastActions(mut actions)) = reply else { panic!("{OUT_OF_TURN}") };
        restore_infinities(&mut actions);
        for action in actions {
            match action {
                Action::Reconnect(reason) if is_refusal => out.refuse_setup(reason),
                other => out.push(other),
            }
        }
    }

    fn exchange(&mut self, call: &Call, timeout: Duration) -> Reply {
        let error = match blocking(|| self.try_exchange(call, timeout)) {
            Ok(Reply::Panicked(message)) => panic!("{message}"),
            Ok(reply) => return reply,
            Err(error) => error,
        };
        let ending = self.end();
        match error.kind() {
            ErrorKind::WouldBlock | ErrorKind::TimedOut => {
                panic!("the isolated driver hung for {} s and was killed", timeout.as_secs())
            }
            ErrorKind::InvalidData => panic!("the isolated driver gave an answer that makes no sense: {error}"),
            _ => panic!("the isolated driver crashed ({ending})"),
        }
    }

    fn try_exchange(&mut self, call: &Call, timeout: Duration) -> io::Result<Reply> {
        let socket = self.socket.get_ref();
        socket.set_write_timeout(Some(timeout))?;
        socket.set_read_timeout(Some(timeout))?;
        write_line(socket, call)?;
        let mut line = Vec::new();
        self.socket.by_ref().take(MAX_REPLY_BYTES).read_until(b'\n', &mut line)?;
        Ok(serde_json::from_slice(&line)?)
    }

    /// Kills the child if it still runs, and says how it ended.
    fn end(&mut self) -> String {
        let ending = blocking(|| self.child.kill().and_then(|()| self.child.wait()));
        ending.map_or_else(|error| error.to_string(), |status| status.to_string())
    }
}

impl Instance for ChildDriver {
    fn begin_probe(&mut self, known_addresses: &[u8]) -> SafeRequests {
        match self.exchange(&Call::BeginProbe(known_addresses.to_vec()), CALL_TIMEOUT) {
            Reply::SafeRequests(requests) => requests,
            _ => panic!("{OUT_OF_TURN}"),
        }
    }

    fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output) {
        for chunk in bytes.chunks(MAX_CALL_BYTES) {
            self.call(&Call::Bytes(chunk.to_vec(), now), out);
        }
    }

    fn handle_can(&mut self, frame: &CanFrame, now: Duration, out: &mut Output) {
        self.call(&Call::Can(frame.clone(), now), out);
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        self.call(&Call::Deadline(now), out);
    }

    fn finish(&mut self, out: &mut Output) {
        self.call(&Call::Finish, out);
    }
}

impl Drop for ChildDriver {
    fn drop(&mut self) {
        self.end();
    }
}

/// Waits without holding up a worker of the runtime, if this is one.
fn blocking<T>(wait: impl FnOnce() -> T) -> T {
    match Handle::try_current().map(|runtime| runtime.runtime_flavor()) {
        Ok(RuntimeFlavor::MultiThread) => tokio::task::block_in_place(wait),
        _ => wait(),
    }
}
