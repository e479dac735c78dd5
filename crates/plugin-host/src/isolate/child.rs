use std::io::{self, BufReader};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;

use packwatch_sdk::{Driver, Output, Protocol, panic_message};
use rustix::process::{Signal, getpid, kill_process};

use super::message::{Call, Reply, hide_infinities, write_line};

/// The child's side of [`isolated`](super::isolated). The process ends when the collector does, whatever the driver is
/// doing then.
pub fn serve(protocol: &dyn Protocol) -> io::Result<()> {
    let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    let incoming = serde_json::Deserializer::from_reader(BufReader::new(socket.try_clone()?)).into_iter::<Call>();
    let (sender, calls) = mpsc::channel();
    // A thread of its own sees the socket close even while the driver hangs.
    std::thread::Builder::new().spawn(move || {
        for call in incoming.map_while(Result::ok) {
            if sender.send(call).is_err() {
                break;
            }
        }
        // `exit` would run the plugin's destructors, which may hang too.
        kill_process(getpid(), Signal::KILL)
    })?;
    // The collector logs a panic, and sums up one that repeats.
    std::panic::set_hook(Box::new(|_| {}));

    let mut driver = None;
    for call in calls {
        let reply = catch_unwind(AssertUnwindSafe(|| answer(call, protocol, &mut driver)));
        write_line(&socket, &reply.unwrap_or_else(|panic| Reply::Panicked(panic_message(&*panic).into())))?;
    }
    Ok(())
}

fn answer(call: Call, protocol: &dyn Protocol, driver: &mut Option<Box<dyn Driver>>) -> Reply {
    let mut out = Output::default();
    match (call, driver.as_mut()) {
        (Call::Open(setup, device), _) => {
            let opened = match device {
                Some(device) => protocol.open_device(&setup, &device),
                None => protocol.open(&setup),
            };
            return match opened {
                Ok(opened) => Reply::Opened(driver.insert(opened).can_ids()),
                Err(error) => Reply::Refused(error.to_string()),
            };
        }
        (_, None) => return Reply::Refused("no driver is open".into()),
        (Call::BeginProbe(known), Some(driver)) => return Reply::SafeRequests(driver.begin_probe(&known)),
        (Call::Bytes(bytes, now), Some(driver)) => driver.handle_bytes(&bytes, now, &mut out),
        (Call::Can(frame, now), Some(driver)) => driver.handle_can(&frame, now, &mut out),
        (Call::Deadline(now), Some(driver)) => driver.handle_deadline(now, &mut out),
        (Call::Finish, Some(driver)) => driver.finish(&mut out),
    }
    let mut actions: Vec<_> = out.drain().collect();
    hide_infinities(&mut actions);
    if out.take_refusal() { Reply::LastActions(actions) } else { Reply::Actions(actions) }
}
