use std::path::Path;
use std::{fs, io};

use libc::{CAN_EFF_FLAG, CAN_EFF_MASK, CAN_RTR_FLAG, CAN_SFF_MASK};
use packwatch_live::{Counter, Metric};
use packwatch_model::Timestamp;
use packwatch_sdk::{CanFrame, CanId};
use socketcan::{CanAnyFrame, CanFdSocket, CanFilter, EmbeddedFrame, Id, Socket, SocketOptions};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::capture::{Chunk, Payload};
use crate::{LinkNeeds, OVERFLOWS, alternatives};

static ERROR_FRAMES: Metric =
    Metric::counter("packwatch_can_error_frames_total", "Errors that the CAN controller reported.");

const INTERFACES: &str = "/sys/class/net";
/// The most filters that the kernel takes for one socket.
const MAX_FILTERS: usize = 512;
/// A queue that has overflowed holds a few hundred frames, so this is often enough to notice.
const FRAMES_PER_OVERFLOW_CHECK: u32 = 64;

/// A socket that only listens.
pub(crate) struct CanLink {
    // Not socketcan's own tokio socket, which sleeps through the error that says that the interface went down.
    socket: AsyncFd<CanFdSocket>,
    interface: String,
    counters: Option<Counters>,
    saw_error_frame: bool,
    frames: u32,
    overflows: u32,
}

struct Counters {
    error_frames: Counter,
    overflows: Counter,
}

impl CanLink {
    pub(crate) fn open(interface: &str, needs: &LinkNeeds) -> Result<Self, CanError> {
        let socket = listen(interface, &needs.can_ids).map_err(|cause| explain(interface, cause))?;
        let counters = needs.component.as_ref().map(|component| Counters {
            error_frames: component.counter(&ERROR_FRAMES, None),
            overflows: component.counter(&OVERFLOWS, None),
        });
        Ok(Self { socket, interface: interface.into(), counters, saw_error_frame: false, frames: 0, overflows: 0 })
    }

    pub(crate) async fn receive(&mut self) -> Result<Chunk, CanError> {
        loop {
            let read = self.socket.async_io(Interest::READABLE | Interest::ERROR, Socket::read_frame_with_timestamp);
            let (frame, time) = read.await.map_err(|cause| explain(&self.interface, cause))?;
            self.count_overflows();
            let frame = match frame {
                CanAnyFrame::Normal(frame) => data_frame(&frame),
                CanAnyFrame::Fd(frame) => data_frame(&frame),
                CanAnyFrame::Remote(_) => continue,
                CanAnyFrame::Error(frame) => {
                    self.note_error(&frame.into())?;
                    continue;
                }
            };
            return Ok(Chunk { time: Timestamp::try_from(time).ok(), payload: Payload::Can(frame) });
        }
    }

    pub(crate) fn silence_remedy(&self) -> String {
        let interface = &self.interface;
        if self.saw_error_frame {
            format!("{interface} reports bus errors; check its bit rate, the 120 Ω terminators, and CAN-H and CAN-L")
        } else {
            format!("check the protocol, the bit rate and the wiring; `candump {interface}` shows what is on the bus")
        }
    }

    /// A bus recovers from all errors by itself, except that a controller may leave it.
    fn note_error(&mut self, error: &socketcan::CanError) -> Result<(), CanError> {
        self.saw_error_frame = true;
        if let Some(counters) = &self.counters {
            counters.error_frames.add(1);
        }
        if error.is_bus_off() { Err(CanError::BusOff { interface: self.interface.clone() }) } else { Ok(()) }
    }

    fn count_overflows(&mut self) {
        self.frames = self.frames.wrapping_add(1);
        if self.frames.is_multiple_of(FRAMES_PER_OVERFLOW_CHECK)
            && let Some(counters) = &self.counters
            && let Some(total) = dropped_frames(self.socket.get_ref())
        {
            counters.overflows.add(total.wrapping_sub(self.overflows).into());
            self.overflows = total;
        }
    }
}

fn listen(interface: &str, ids: &[CanId]) -> io::Result<AsyncFd<CanFdSocket>> {
    let socket = CanFdSocket::open(interface)?;
    // Binding to an interface that is down succeeds, and leaves the error here.
    if let Some(error) = socket.as_raw_socket().take_error()? {
        return Err(error);
    }
    socket.set_recv_timestamp(true)?;
    if (1..=MAX_FILTERS).contains(&ids.len()) {
        socket.set_filters(&ids.iter().copied().map(filter).collect::<Vec<_>>())?;
    }
    socket.set_error_filter_accept_all()?;
    socket.set_nonblocking(true)?;
    #[expect(
        deprecated,
        reason = "its successor is unsafe only because a type might swap its descriptor; this one cannot"
    )]
    AsyncFd::with_interest(socket, Interest::READABLE | Interest::ERROR)
}

/// The flags are in the mask, or a remote frame, or the same number in the other format, would match too.
fn filter(id: CanId) -> CanFilter {
    let flags = CAN_EFF_FLAG | CAN_RTR_FLAG;
    match id {
        CanId::Standard(id) => CanFilter::new(id.into(), flags | CAN_SFF_MASK),
        CanId::Extended(id) => CanFilter::new(id | CAN_EFF_FLAG, flags | CAN_EFF_MASK),
    }
}

fn data_frame(frame: &impl EmbeddedFrame) -> CanFrame {
    let id = match frame.id() {
        Id::Standard(id) => CanId::Standard(id.as_raw()),
        Id::Extended(id) => CanId::Extended(id.as_raw()),
    };
    CanFrame { id, data: frame.data().to_vec() }
}

/// How many frames found the socket's queue full since it was opened.
fn dropped_frames(socket: &CanFdSocket) -> Option<u32> {
    let mut counts = [[0; 4]; libc::SK_MEMINFO_DROPS as usize + 1];
    socket.get_socket_option_bytes(libc::SOL_SOCKET, libc::SO_MEMINFO, counts.as_flattened_mut()).ok()?;
    counts.last().copied().map(u32::from_ne_bytes)
}

fn explain(interface: &str, cause: io::Error) -> CanError {
    let interface = interface.to_owned();
    match cause.raw_os_error() {
        Some(libc::ENETDOWN) => CanError::Down { interface },
        Some(libc::ENODEV | libc::ENXIO) => {
            CanError::Missing { interface, others: can_interfaces().into_iter().map(|other| other.name).collect() }
        }
        _ => CanError::Unsupported { interface, cause },
    }
}

/// A CAN interface of this machine.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CanInterface {
    /// Its name, for `can:`.
    pub name: String,
    /// Whether it has been brought up.
    pub up: bool,
}

/// Lists the CAN interfaces by name.
pub fn can_interfaces() -> Vec<CanInterface> {
    let entries = fs::read_dir(INTERFACES).into_iter().flatten().flatten();
    let mut interfaces: Vec<_> = entries.filter_map(|entry| read_interface(&entry.path())).collect();
    interfaces.sort();
    interfaces
}

fn read_interface(folder: &Path) -> Option<CanInterface> {
    let read = |file| fs::read_to_string(folder.join(file)).ok();
    if read("type")?.trim().parse() != Ok(libc::ARPHRD_CAN) {
        return None;
    }
    let flags = i32::from_str_radix(read("flags")?.trim().trim_start_matches("0x"), 16).ok()?;
    Some(CanInterface { name: folder.file_name()?.to_str()?.into(), up: flags & libc::IFF_UP != 0 })
}

/// Why a CAN bus could not be heard.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum CanError {
    #[error(
        "there is no CAN interface {interface}; plug the adapter in or correct the link: {}",
        alternatives("CAN interfaces", others)
    )]
    Missing { interface: String, others: Vec<String> },
    #[error(
        "the CAN interface {interface} is down; bring it up with the bus's bit rate, such as \
         `sudo ip link set {interface} up type can bitrate 500000 restart-ms 100`"
    )]
    Down { interface: String },
    #[error(
        "{interface} left the bus after too many errors (bus-off); check its bit rate and the terminators, and set \
         `restart-ms 100` with `ip link` so that it returns by itself"
    )]
    BusOff { interface: String },
    #[error(
        "cannot listen on {interface}: {cause}; check that the kernel has SocketCAN (`sudo modprobe can_raw`) and \
         that this service or container may use it"
    )]
    Unsupported { interface: String, cause: io::Error },
    #[error("packwatch never sends on CAN; use this protocol on a serial, TCP or BLE link")]
    NeverSends,
}
