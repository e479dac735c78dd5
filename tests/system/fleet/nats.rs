use std::process::Command;

use async_nats::{ConnectOptions, jetstream};
use packwatch_harness::{Process, Signal, free_port, wait_for};
use tempfile::TempDir;
use tokio::runtime::Runtime;

/// One or more of Debian's NATS servers on loopback, with JetStream.
pub(super) struct Nats {
    nodes: Vec<Node>,
    /// What the test itself signs in with.
    token: Option<String>,
    runtime: Runtime,
}

struct Node {
    name: String,
    process: Option<Process>,
    port: u16,
    folder: TempDir,
}

impl Nats {
    /// One server, with these lines added to its configuration.
    pub(super) fn single(extra: &str) -> Self {
        Self::of(vec![Node::start("n0", extra)])
    }

    /// Three servers. They do not tell clients of each other, so a site has no way around its [`Uplink`](super::Uplink).
    pub(super) fn cluster() -> Self {
        let ports = [(); 3].map(|()| free_port());
        let routes = ports.map(|port| format!("nats://127.0.0.1:{port}"));
        let nodes = ports.iter().enumerate().map(|(index, port)| {
            let keys = format!("name: test, listen: \"127.0.0.1:{port}\", no_advertise: true, routes: {routes:?}");
            Node::start(&format!("n{index}"), &format!("cluster {{ {keys} }}"))
        });
        Self::of(nodes.collect())
    }

    fn of(nodes: Vec<Node>) -> Self {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        Self { nodes, token: None, runtime }
    }

    pub(super) fn with_token(self, token: &str) -> Self {
        Self { token: Some(token.to_owned()), ..self }
    }

    pub(super) fn ports(&self) -> Vec<u16> {
        self.nodes.iter().map(|node| node.port).collect()
    }

    /// The keys that list every server, the first under `url_key`.
    pub(super) fn keys(&self, url_key: &str) -> String {
        let urls = self.urls();
        format!("{url_key} = {:?}\nmore_servers = {:?}\n", urls[0], &urls[1..])
    }

    /// The state of the stream, once it has one.
    pub(super) fn stream(&self) -> jetstream::stream::Info {
        wait_for("the stream", || {
            self.ask(async |context| Some(context.get_stream("packwatch").await.ok()?.cached_info().clone()))
        })
    }

    /// Waits until hubs have acknowledged every message.
    pub(super) fn wait_until_drained(&self) {
        wait_for("the stream to drain", || (self.stream().state.messages == 0).then_some(()));
    }

    /// Ends the stream's leader with SIGKILL.
    pub(super) fn kill_leader(&mut self) {
        let leader = wait_for("a leader", || self.stream().cluster?.leader);
        self.nodes[leader[1..].parse::<usize>().unwrap()].process = None;
    }

    /// Kills every server, runs `meanwhile`, and starts them again on their data.
    pub(super) fn interrupt(&mut self, meanwhile: impl FnOnce()) {
        self.kill();
        meanwhile();
        for node in &mut self.nodes {
            node.run();
        }
    }

    pub(super) fn kill(&mut self) {
        for node in &mut self.nodes {
            node.process = None;
        }
    }

    /// Starts every server anew on its data, with other `extra` lines.
    pub(super) fn reconfigure(&mut self, extra: &str) {
        self.kill();
        for node in &mut self.nodes {
            node.configure(extra);
            node.run();
        }
    }

    pub(super) fn signal(&self, signal: Signal) {
        for node in &self.nodes {
            node.process.as_ref().unwrap().signal(signal);
        }
    }

    /// Every message that waits in the stream, once there is one.
    pub(super) fn payloads(&self) -> Vec<Vec<u8>> {
        let read = async |context: jetstream::Context| {
            let stream = context.get_stream("packwatch").await.ok()?;
            let state = &stream.cached_info().state;
            let mut payloads = Vec::new();
            for sequence in state.first_sequence.max(1)..=state.last_sequence {
                payloads.push(stream.get_raw_message(sequence).await.ok()?.payload.to_vec());
            }
            Some(payloads)
        };
        wait_for("the stream's messages", || self.ask(read))
    }

    /// Publishes without a message id, so that the server drops no repeat.
    pub(super) fn publish(&self, subject: &str, payload: &[u8]) {
        wait_for("the stream to take a message", || {
            self.ask(async |context| {
                context.publish(subject.to_owned(), payload.to_vec().into()).await.ok()?.await.ok()
            })
        });
    }

    fn ask<T>(&self, question: impl AsyncFnOnce(jetstream::Context) -> Option<T>) -> Option<T> {
        let options = self.token.clone().map(ConnectOptions::with_token).unwrap_or_default();
        self.runtime.block_on(async {
            let client = options.connect(self.urls()).await.ok()?;
            question(jetstream::new(client)).await
        })
    }

    fn urls(&self) -> Vec<String> {
        self.ports().iter().map(|port| format!("nats://127.0.0.1:{port}")).collect()
    }
}

impl Node {
    fn start(name: &str, extra: &str) -> Self {
        let mut node =
            Self { name: name.to_owned(), process: None, port: free_port(), folder: TempDir::new().unwrap() };
        node.configure(extra);
        node.run();
        node
    }

    fn configure(&self, extra: &str) {
        let Self { name, port, .. } = self;
        let store = self.folder.path();
        let configuration = format!(
            "server_name: {name}\nlisten: \"127.0.0.1:{port}\"\njetstream {{ store_dir: {store:?} }}\n{extra}\n"
        );
        std::fs::write(store.join("nats.conf"), configuration).unwrap();
    }

    fn run(&mut self) {
        let process = Process::start(Command::new("nats-server").args(["-c", "nats.conf"]).current_dir(&self.folder));
        self.process.insert(process).wait_for_line("Server is ready");
    }
}
