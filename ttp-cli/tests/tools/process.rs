//! Live nodes as child processes. Each ends by itself, even if the test is killed.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, UdpSocket};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::Folder;

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(90);

/// A cluster file, and a free loopback port for each node that is to run.
pub(crate) struct Bus {
    pub(crate) folder: Folder,
    addresses: Vec<(&'static str, SocketAddr)>,
    flags: &'static str,
}

impl Bus {
    pub(crate) fn new(folder: Folder, nodes: &[&'static str], flags: &'static str) -> Self {
        let sockets: Vec<_> = nodes
            .iter()
            .map(|_| UdpSocket::bind("127.0.0.1:0").unwrap())
            .collect();
        let addresses = sockets.iter().map(|socket| socket.local_addr().unwrap());
        Self {
            folder,
            addresses: nodes.iter().copied().zip(addresses).collect(),
            flags,
        }
    }

    pub(crate) fn address(&self, node: &str) -> SocketAddr {
        self.addresses
            .iter()
            .find(|(name, _)| *name == node)
            .unwrap()
            .1
    }

    pub(crate) fn arguments(&self, node: &str) -> String {
        let peers = self
            .addresses
            .iter()
            .map(|(name, address)| format!(" --peer {name}={address}"));
        format!(
            "node cluster.toml --node {node} --duration 240s{}",
            peers.collect::<String>()
        )
    }

    /// Starts a node whose output nobody reads yet.
    pub(crate) fn start_unread(&self, node: &str, flags: &str) -> Node {
        let mut command = self
            .folder
            .command(format!("{} {flags}", self.arguments(node)).trim());
        Node {
            child: command
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .spawn()
                .unwrap(),
            lines: mpsc::channel().1,
            seen: Vec::new(),
        }
    }

    pub(crate) fn start(&self, node: &str) -> Node {
        let mut node = self.start_unread(node, self.flags);
        node.read();
        node.expect(serde_json::json!({"kind": "started"}));
        node
    }
}

pub(crate) struct Node {
    pub(crate) child: Child,
    lines: Receiver<Value>,
    /// The lines other than deliveries, to explain a failure.
    seen: Vec<String>,
}

impl Node {
    pub(crate) fn read(&mut self) {
        let (stdout, (sender, lines)) = (self.child.stdout.take().unwrap(), mpsc::channel());
        self.lines = lines;
        std::thread::spawn(move || {
            let mut lines = BufReader::new(stdout).lines().map_while(Result::ok);
            lines.try_for_each(|line| sender.send(serde_json::from_str(&line).unwrap()))
        });
    }

    pub(crate) fn send(&mut self, line: impl std::fmt::Display) {
        let line = format!("{line}\n");
        self.child
            .stdin
            .as_mut()
            .unwrap()
            .write_all(line.as_bytes())
            .unwrap();
    }

    /// Forgets the lines so far.
    pub(crate) fn skip(&mut self) {
        self.lines.try_iter().for_each(drop);
    }

    /// The next line that has all the keys of `pattern`, if one comes in time.
    pub(crate) fn find(&mut self, pattern: &Value, patience: Duration) -> Option<Value> {
        let end = Instant::now() + patience;
        loop {
            let line = self
                .lines
                .recv_timeout(end.checked_duration_since(Instant::now())?)
                .ok()?;
            if pattern
                .as_object()
                .unwrap()
                .iter()
                .all(|(key, value)| line[key] == *value)
            {
                return Some(line);
            }
            self.seen
                .extend((line["kind"] != "message").then(|| line.to_string()));
        }
    }

    #[track_caller]
    pub(crate) fn expect(&mut self, pattern: Value) -> Value {
        let found = self.find(&pattern, PATIENCE);
        let last = &self.seen[self.seen.len().saturating_sub(40)..];
        found.unwrap_or_else(|| panic!("no {pattern} after\n{}", last.join("\n")))
    }

    pub(crate) fn signal(&self, name: &str) {
        let script = format!("kill -s {name} {}", self.child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &script])
                .status()
                .unwrap()
                .success()
        );
    }

    /// The exit status, which must come soon.
    pub(crate) fn wait(&mut self) -> Option<i32> {
        let end = Instant::now() + PATIENCE;
        loop {
            if let Some(status) = self.child.try_wait().unwrap() {
                return status.code();
            }
            assert!(Instant::now() < end, "the node does not end");
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
