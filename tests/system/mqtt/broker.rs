use std::fs;
use std::net::TcpStream;
use std::process::Command;

use packwatch_harness::{Process, free_port, run, wait_for};
use tempfile::TempDir;

pub(super) const PASSWORD: &str = "s3cret #1";

/// Mosquitto on loopback. It asks for a password, and keeps nothing across a restart.
pub(super) struct Broker {
    pub(super) port: u16,
    folder: TempDir,
    process: Process,
}

impl Broker {
    /// `more` continues its configuration, such as with a second listener.
    pub(super) fn start(more: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let port = free_port();
        let mut add_user = Command::new("mosquitto_passwd");
        run(add_user.current_dir(&folder).args(["-c", "-b", "passwords", "me", PASSWORD]), "").expect_status(0);
        // Started by root, it would otherwise become a user that cannot read the folder.
        let config = format!("user root\npassword_file passwords\nlistener {port} 127.0.0.1\n{more}");
        fs::write(folder.path().join("broker.conf"), config).unwrap();
        Self { port, process: serve(&folder, port), folder }
    }

    pub(super) fn kill(&mut self) {
        self.process.kill();
    }

    pub(super) fn restart(&mut self) {
        self.kill();
        self.process = serve(&self.folder, self.port);
    }

    pub(super) fn publish(&self, topic: &str, payload: &str) {
        run(self.client("mosquitto_pub").args(["-q", "1", "-t", topic, "-m", payload]), "").expect_status(0);
    }

    /// Subscribes to everything, and returns once that is in effect.
    pub(super) fn subscribe(&self) -> Subscriber {
        let subscriber = Subscriber(Process::start(self.client("mosquitto_sub").args(["-t", "#", "-F", "%r %t %p"])));
        wait_for("the subscription", || {
            self.publish("probe", "probe");
            subscriber.messages().iter().any(|message| message.topic == "probe").then_some(())
        });
        subscriber
    }

    fn client(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.args(["-h", "127.0.0.1", "-p", &self.port.to_string(), "-u", "me", "-P", PASSWORD]);
        command
    }
}

fn serve(folder: &TempDir, port: u16) -> Process {
    let process = Process::start(Command::new("mosquitto").current_dir(folder).args(["-c", "broker.conf"]));
    wait_for("mosquitto to listen", || TcpStream::connect(("127.0.0.1", port)).ok());
    process
}

pub(super) struct Subscriber(Process);

pub(super) struct Message {
    /// It was published before the subscription.
    pub(super) is_retained: bool,
    pub(super) topic: String,
    pub(super) payload: String,
}

impl Subscriber {
    pub(super) fn messages(&self) -> Vec<Message> {
        let message = |line: &str| {
            let (flag, rest) = line.strip_suffix('\n')?.split_once(' ')?;
            let (topic, payload) = rest.split_once(' ')?;
            Some(Message { is_retained: flag == "1", topic: topic.into(), payload: payload.into() })
        };
        self.0.log().split_inclusive('\n').filter_map(message).collect()
    }

    /// Waits until the last payload on `topic` contains `text`, and returns it.
    #[track_caller]
    pub(super) fn wait_for(&self, topic: &str, text: &str) -> String {
        wait_for(&format!("{text:?} on {topic}"), || {
            let last = self.messages().into_iter().rfind(|message| message.topic == topic)?;
            last.payload.contains(text).then_some(last.payload)
        })
    }
}
