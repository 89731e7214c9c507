//! A node's host, which speaks JSON Lines. Each direction has a thread and a bounded queue, so that no
//! host can hold up a live node's protocol or make it grow.

pub(crate) mod lock_step;
pub(crate) mod process;

use std::io::{self, BufRead, BufReader, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};
use ttp_sim::Time;
use ttp_sim::report::Details;
use ttp_sim::station::Output;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
const LONGEST_LINE: usize = 16 * 1024;
/// Beyond this many commands, the host's writes block.
const WAITING_COMMANDS: usize = 64;
/// Beyond this many bytes of output, lines are dropped. Routine ones go at half of it.
const WAITING_OUTPUT: usize = 1 << 20;
/// How long the end waits for a reader that has stalled.
const LAST_WAIT: Duration = Duration::from_millis(500);

/// A line's number, and its object or what is wrong with it.
pub(crate) type Line = (u64, Result<Details, String>);

/// A line for the host: `body` and the time, and then what `details` add.
pub(crate) fn line(at: Time, body: Value, details: Details) -> Value {
    let mut line = Details::from_iter([("at_ns".to_owned(), at.nanos().into())]);
    if let Value::Object(body) = body {
        line.extend(body);
    }
    for (key, value) in details {
        line.entry(key).or_insert(value);
    }
    line.into()
}

/// The line for a delivery or a change.
pub(crate) fn line_of(at: Time, output: Output) -> Option<Value> {
    match output {
        Output::Deliver {
            message,
            data,
            details,
            ..
        } => {
            let body = json!({"kind": "message", "message": message, "data": hex::encode(data)});
            Some(line(at, body, details))
        }
        Output::Change(change) => Some(line(at, json!(change), Details::new())),
        _ => None,
    }
}

pub(crate) fn turn_line(at: Time) -> Value {
    json!({"at_ns": at.nanos(), "kind": "turn"})
}

/// If `command` ends a turn, the nanoseconds that the host says it took.
pub(crate) fn end_of_turn(command: &Details) -> Option<Result<u64, String>> {
    let (done, took) = (command.get("done")?, command.get("took_ns"));
    let is_plain = *done == true && command.len() == 1 + usize::from(took.is_some());
    let took = took.map_or(Some(0), Value::as_u64).filter(|_| is_plain);
    let error = r#"a turn ends with {"done": true}, which may also have a whole number `took_ns`"#;
    Some(took.ok_or_else(|| error.to_owned()))
}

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

fn read_commands(input: impl Read, commands: &mpsc::SyncSender<Line>) {
    // A background job that reads its terminal is stopped. With the signal blocked, the read fails.
    #[cfg(target_os = "linux")]
    let _ = nix::sys::signal::SigSet::from(nix::sys::signal::SIGTTIN).thread_block();
    let (mut input, mut number) = (BufReader::new(input), 0);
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

fn write_lines(
    mut output: impl Write,
    lines: &Receiver<String>,
    waiting: &AtomicUsize,
) -> io::Result<()> {
    lines.iter().try_for_each(|line| {
        output.write_all(line.as_bytes())?;
        waiting.fetch_sub(line.len(), Ordering::Relaxed);
        Ok(())
    })
}

pub(crate) struct Host {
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
    pub(crate) fn start(
        input: impl Read + Send + 'static,
        output: impl Write + Send + 'static,
    ) -> Self {
        let (sender, commands) = mpsc::sync_channel(WAITING_COMMANDS);
        thread::spawn(move || read_commands(input, &sender));
        let ((lines, receiver), (outcome, ending)) = (mpsc::channel(), mpsc::channel());
        let waiting = Arc::new(AtomicUsize::new(0));
        let shared = Arc::clone(&waiting);
        thread::spawn(move || outcome.send(write_lines(output, &receiver, &shared)));
        Self {
            commands,
            lines,
            waiting,
            dropped: 0,
            ending,
            ended: None,
        }
    }

    pub(crate) fn next_command(&self) -> Result<Line, TryRecvError> {
        self.commands.try_recv()
    }

    /// Whether the host has stopped reading for good.
    pub(crate) fn has_gone(&mut self) -> bool {
        if self.ended.is_some() {
            return true;
        }
        match self.ending.try_recv() {
            Ok(outcome) => self.ended = Some(outcome),
            Err(TryRecvError::Empty) => return false,
            Err(TryRecvError::Disconnected) => {}
        }
        true
    }

    /// Takes the host for gone.
    pub(crate) fn give_up(&mut self) {
        self.ended.get_or_insert(Ok(()));
    }

    /// The bytes that wait for the host.
    fn unread(&self) -> usize {
        self.waiting.load(Ordering::Relaxed)
    }

    fn queue(&mut self, line: &Value, limit: usize) {
        if self.unread() > limit {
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
        self.send(text);
    }

    fn send(&self, text: String) {
        self.waiting.fetch_add(text.len(), Ordering::Relaxed);
        // `has_gone` tells of a writer that has ended.
        let _ = self.lines.send(text);
    }

    /// Prints a line that may come without end, such as a delivery.
    pub(crate) fn mention(&mut self, line: &Value) {
        self.queue(line, WAITING_OUTPUT / 2);
    }

    /// Prints a change.
    pub(crate) fn tell(&mut self, line: &Value) {
        self.queue(line, WAITING_OUTPUT);
    }

    /// Prints a line that the host must answer before it gets another.
    pub(crate) fn insist(&mut self, line: &Value) {
        self.queue(line, usize::MAX);
    }

    pub(crate) fn finish(self) -> io::Result<()> {
        drop(self.lines);
        self.ended
            .unwrap_or_else(|| self.ending.recv_timeout(LAST_WAIT).unwrap_or(Ok(())))
    }
}
