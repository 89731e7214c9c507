//! A process as the host of a simulated node. Simulated time stands still until it has answered.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use serde_json::json;
use ttp_sim::report::Details;
use ttp_sim::system::{Outcome, Turn};
use ttp_sim::{Protocol, Time};

use super::process::{Process, Words};
use super::{Host, end_of_turn, line_of, turn_line};

/// So that a host that writes without end, or never reads, cannot fill the memory.
const MOST_COMMANDS: usize = 100_000;
const MOST_UNREAD: usize = 16 << 20;

/// A host's process since its node's power-on. The pipes are dropped first, so that it can end.
pub(crate) type Running = Option<(Host, Process)>;

pub(crate) struct LockStep {
    pub(crate) command: Words,
    pub(crate) protocol: Protocol,
    /// How much real time a turn may take.
    pub(crate) patience: Duration,
    pub(crate) stop: Arc<AtomicBool>,
}

impl LockStep {
    pub(crate) fn turn(&self, running: &mut Running, turn: &mut Turn<'_>) -> Outcome {
        let is_first = running.is_none();
        let (host, process) = match running {
            Some(running) => running,
            None => running.insert(self.command.start()?),
        };
        if host.unread() > MOST_UNREAD {
            return Err("it does not read its standard input".into());
        }
        let started = is_first.then(|| {
            json!({
                "at_ns": turn.now().nanos(),
                "kind": "started",
                "node": turn.node(),
                "protocol": self.protocol.name(),
            })
        });
        let news = turn.news().filter_map(|(at, output)| line_of(at, output));
        let lines = started.into_iter().chain(news);
        host.send(
            lines
                .chain([turn_line(turn.now())])
                .map(|line| format!("{line}\n"))
                .collect(),
        );

        let start = Instant::now();
        for _ in 0..=MOST_COMMANDS {
            let (number, command) = loop {
                match host.commands.recv_timeout(Duration::from_millis(50)) {
                    _ if self.stop.load(Ordering::Relaxed) => return Err("interrupted".into()),
                    Err(RecvTimeoutError::Disconnected) => return Err(process.ending().into()),
                    _ if start.elapsed() >= self.patience => {
                        return Err(format!(
                            "it has not written {{\"done\": true}} within {:?}; does it flush its output? --host-timeout gives it longer",
                            self.patience
                        )
                        .into());
                    }
                    Ok(line) => break line,
                    Err(RecvTimeoutError::Timeout) => {}
                }
            };
            let is_done = command.and_then(|command| obey(&command, turn));
            if is_done.map_err(|error| format!("line {number} of its output: {error}"))? {
                return Ok(());
            }
        }
        Err(format!("it gives more than {MOST_COMMANDS} commands in one turn").into())
    }
}

/// Returns whether the turn is over.
fn obey(command: &Details, turn: &mut Turn<'_>) -> Result<bool, String> {
    let Some(took) = end_of_turn(command).transpose()? else {
        return turn
            .command(command)
            .map(|()| false)
            .map_err(|error| error.to_string());
    };
    turn.take(Time::from_nanos(took));
    turn.answer_life_sign();
    Ok(true)
}
