//! Serial, TCP and replay links against pseudo-terminals, loopback and files.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

use std::fs::File;
use std::io::{Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures::FutureExt;
use packwatch_link::capture::Payload;
use packwatch_link::{Link, LinkError, LinkNeeds, Links, Pace};
use rustix::pty::{OpenptFlags, openpt, ptsname, unlockpt};
use tempfile::NamedTempFile;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::time::{Instant, timeout};

async fn open(spec: &str, pace: Pace) -> Result<Link, LinkError> {
    let needs = LinkNeeds { baud: Some(115_200), pace, ..LinkNeeds::default() };
    Links::default().open(&spec.parse().unwrap(), &needs).await
}

async fn failure(spec: &str) -> String {
    open(spec, Pace::Fast).await.err().unwrap().to_string()
}

async fn receive(link: &mut Link, count: usize) -> Vec<u8> {
    let mut all = Vec::new();
    while all.len() < count {
        let Payload::Bytes(bytes) = link.receive().await.unwrap().unwrap().payload else { panic!("not bytes") };
        all.extend(bytes);
    }
    all
}

/// The device's end of a pseudo-terminal, and the link to the other.
fn terminal() -> (File, String) {
    let device = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    unlockpt(&device).unwrap();
    let link = format!("serial:{}", ptsname(&device, Vec::new()).unwrap().to_str().unwrap());
    (device.into(), link)
}

fn capture(text: &str) -> (NamedTempFile, String) {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(text.as_bytes()).unwrap();
    let link = format!("replay:{}", file.path().display());
    (file, link)
}

#[tokio::test]
async fn a_serial_port_passes_every_byte_unchanged_and_reports_a_hang_up() {
    let (mut device, spec) = terminal();
    let mut link = open(&spec, Pace::Fast).await.unwrap();
    let every_byte: Vec<u8> = (0..=255).collect();
    link.send(&every_byte).await.unwrap();
    let mut request = [0; 256];
    device.read_exact(&mut request).unwrap();
    assert_eq!(request[..], every_byte);
    device.write_all(&every_byte).unwrap();
    assert_eq!(receive(&mut link, 256).await, every_byte);
    drop(device);
    assert!(link.receive().await.unwrap_err().to_string().contains("was unplugged"));
}

#[tokio::test]
async fn a_serial_port_has_one_user_until_it_is_closed() {
    let (_device, spec) = terminal();
    let link = open(&spec, Pace::Fast).await.unwrap();
    assert!(failure(&spec).await.contains("is in use"));
    link.close().await;
    open(&spec, Pace::Fast).await.unwrap();
}

#[tokio::test]
async fn what_cannot_be_opened_is_explained() {
    let (file, _) = capture("");
    let folder = file.path().parent().unwrap().display();
    let file = file.path().display();
    for (spec, explanation) in [
        (format!("serial:{file}-gone"), "does not exist; plug the adapter in"),
        (format!("serial:{file}"), "is not a serial port"),
        ("serial:usb:no-such-number".into(), "no USB adapter has the serial number"),
        (format!("replay:{file}-gone"), "No such file"),
        (format!("replay:{folder}"), "is a directory"),
        ("can:nosuchcan0".into(), "there is no CAN interface nosuchcan0"),
    ] {
        let message = failure(&spec).await;
        assert!(message.contains(explanation), "{message}");
    }
}

#[tokio::test]
async fn a_gateway_carries_bytes_and_may_hang_up_or_refuse() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let spec = format!("tcp:{}", listener.local_addr().unwrap());
    let mut link = open(&spec, Pace::Fast).await.unwrap();
    let (mut gateway, _) = listener.accept().await.unwrap();
    link.send(b"?").await.unwrap();
    assert_eq!(gateway.read_u8().await.unwrap(), b'?');
    assert!(link.receive().now_or_never().is_none());
    gateway.write_all(b"reply").await.unwrap();
    assert_eq!(receive(&mut link, 5).await, b"reply");
    drop(gateway);
    drop(listener);
    assert!(link.receive().await.unwrap_err().to_string().contains("closed the connection"));
    assert!(failure(&spec).await.contains("refused the connection"));
}

#[tokio::test]
async fn a_fast_replay_gives_everything_in_order_and_lets_other_tasks_run() {
    let (_file, spec) = capture(&(0..2000).map(|line| format!("{line:04X}\n")).collect::<String>());
    let mut link = open(&spec, Pace::Fast).await.unwrap();
    assert_eq!(receive(&mut link, 2).await, [0, 0]);
    let other_task_ran = Arc::new(AtomicBool::new(false));
    let flag = other_task_ran.clone();
    tokio::spawn(async move { flag.store(true, Ordering::Relaxed) });
    for line in 1..2000_u16 {
        assert_eq!(receive(&mut link, 2).await, line.to_be_bytes());
        assert!(line < 300 || other_task_ran.load(Ordering::Relaxed));
    }
    assert!(link.receive().await.unwrap().is_none());
}

#[tokio::test]
async fn a_paced_replay_keeps_its_gaps_through_cancellation_and_a_clock_that_jumps_back() {
    let lines = [100, 110, 50, 55].map(|second| format!("(1700000{second:03}.000000) can0 351#00\n"));
    let (_file, spec) = capture(&lines.concat());
    let mut link = open(&spec, Pace::Recorded).await.unwrap();
    link.receive().await.unwrap();
    tokio::time::pause();
    let start = Instant::now();
    let mut seconds = Vec::new();
    while seconds.len() < 3 {
        if let Ok(chunk) = timeout(Duration::from_secs(3), link.receive()).await {
            assert!(chunk.unwrap().is_some());
            seconds.push(start.elapsed().as_secs_f64().round());
        }
    }
    assert_eq!(seconds, [10.0, 10.0, 15.0]);
}

#[tokio::test]
async fn a_replay_goes_on_after_a_damaged_line() {
    let (_file, spec) = capture("(1.000000) can0 351#01\n(2.000000) can0 351#0\n(3.000000) can0 351#03\n");
    let mut link = open(&spec, Pace::Fast).await.unwrap();
    let mut seconds = Vec::new();
    while let Some(chunk) = link.receive().await.unwrap() {
        seconds.push(chunk.time.unwrap().as_second());
    }
    assert_eq!(seconds, [1, 3]);
}
