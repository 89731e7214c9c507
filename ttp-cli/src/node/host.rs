//! JSON Lines on standard input and output. Each has a thread and a bounded queue, so that no host
//! can hold up the protocol or make it grow.

use std::io::{self, BufRead, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};
use ttp_sim::report::Details;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
const LONGEST_LINE: usize = 16 * 1024;
/// Beyond this many commands, the host's writes block.
const WAITING_COMMANDS: usize = 64;
/// Beyond this many bytes of output, lines are dropped. Routine ones go at half of it.
const WAITING_OUTPUT: usize = 1 << 20;
/// How long the end waits for a reader that has stalled.
const LAST_WAIT: Duration = Duration::from_millis(500);

/// A line's number, and its object or what is wrong with it.
pub(super) type Line = (u64, Result<Details, String>);

/// The next line, or `None` at the end. Of a line that is too long, only the start is kept.
fn read_line(input: &mut impl BufRead) -> io::Result<Option<Vec<u8>>> {
    let mut line = Vec::new();
    input
        .take(LONGEST_LINE as u64 + 1)
        .read_until(b'\n', &mut line)?;
    if line.pop_if(|last| *last == b'\n').is_some() {
        return Ok(Some(line));
    }
    if line.len() > LONGEST_LINE {
        input.skip_until(b'\n')?;
    }
    Ok((!line.is_empty()).then_some(line))
}

fn parse(line: &[u8]) -> Result<Details, String> {
    if line.len() > LONGEST_LINE {
        return Err(format!("a line has at most {LONGEST_LINE} bytes"));
    }
    serde_json::from_slice(line).map_err(|error| format!("a line is one JSON object: {error}"))
}

fn read_commands(commands: &mpsc::SyncSender<Line>) {
    // A background job that reads its terminal is stopped. With the signal blocked, the read fails.
    #[cfg(target_os = "linux")]
    let _ = nix::sys::signal::SigSet::from(nix::sys::signal::SIGTTIN).thread_block();
    let (mut input, mut number) = (io::stdin().lock(), 0);
    loop {
        match read_line(&mut input) {
            Ok(None) => return,
            Ok(Some(mut line)) => {
                number += 1;
                // PowerShell starts its output with one.
                if number == 1 && line.starts_with(BYTE_ORDER_MARK) {
                    line[..BYTE_ORDER_MARK.len()].fill(b' ');
                }
                let is_blank = line.len() <= LONGEST_LINE && line.trim_ascii().is_empty();
                if !is_blank && commands.send((number, parse(&line))).is_err() {
                    return;
                }
            }
            // The job may yet come to the foreground.
            Err(_) => thread::sleep(Duration::from_millis(200)),
        }
    }
}

fn write_lines(lines: &Receiver<String>, waiting: &AtomicUsize) -> io::Result<()> {
    lines.iter().try_for_each(|line| {
        io::stdout().write_all(line.as_bytes())?;
        waiting.fetch_sub(line.len(), Ordering::Relaxed);
        Ok(())
    })
}

pub(super) struct Host {
    commands: Receiver<Line>,
    lines: Sender<String>,
    /// The bytes in `lines`.
    waiting: Arc<AtomicUsize>,
    /// The lines dropped since the last notice.
    dropped: u64,
    /// How the writer ended.
    ending: Receiver<io::Result<()>>,
    ended: Option<io::Result<()>>,
}

impl Host {
    pub(super) fn start() -> Self {
        let (sender, commands) = mpsc::sync_channel(WAITING_COMMANDS);
        thread::spawn(move || read_commands(&sender));
        let ((lines, receiver), (outcome, ending)) = (mpsc::channel(), mpsc::channel());
        let waiting = Arc::new(AtomicUsize::new(0));
        let shared = Arc::clone(&waiting);
        thread::spawn(move || outcome.send(write_lines(&receiver, &shared)));
        Self {
            commands,
            lines,
            waiting,
            dropped: 0,
            ending,
            ended: None,
        }
    }

    pub(super) fn next_command(&self) -> Option<Line> {
        self.commands.try_recv().ok()
    }

    /// Whether standard output has been closed.
    pub(super) fn has_gone(&mut self) -> bool {
        match self.ending.try_recv() {
            Ok(outcome) => self.ended = Some(outcome),
            Err(TryRecvError::Empty) => return false,
            Err(TryRecvError::Disconnected) => {}
        }
        true
    }

    fn queue(&mut self, line: &Value, limit: usize) {
        if self.waiting.load(Ordering::Relaxed) > limit {
            self.dropped += 1;
            return;
        }
        let text = match std::mem::take(&mut self.dropped) {
            0 => format!("{line}\n"),
            lines => format!(
                "{}\n{line}\n",
                json!({"at_ns": line["at_ns"], "kind": "dropped", "lines": lines})
            ),
        };
        self.waiting.fetch_add(text.len(), Ordering::Relaxed);
        // `has_gone` tells of a writer that has ended.
        let _ = self.lines.send(text);
    }

    /// Prints a line that may come without end, such as a delivery.
    pub(super) fn mention(&mut self, line: &Value) {
        self.queue(line, WAITING_OUTPUT / 2);
    }

    /// Prints a change.
    pub(super) fn tell(&mut self, line: &Value) {
        self.queue(line, WAITING_OUTPUT);
    }

    pub(super) fn finish(self) -> io::Result<()> {
        drop(self.lines);
        self.ended
            .unwrap_or_else(|| self.ending.recv_timeout(LAST_WAIT).unwrap_or(Ok(())))
    }
}
