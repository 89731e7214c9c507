//! `ttp import`: `dbc` reads the file, `messages` and `signal` write its parts as TOML, and this
//! finds settings with which they can be scheduled.

mod dbc;
mod messages;
mod signal;

use std::fmt::{Display, Write as _};
use std::io::Write;
use std::path::PathBuf;

use encoding_rs::Encoding;
use ttp_sim::{ClusterFile, Diagnostic};

use crate::console;
use crate::outcome::{Outcome, Verdict};
use dbc::{Matrix, Subject};
use messages::Draft;

/// Print a TTP/C cluster file with the nodes, messages and signals of a CAN database
#[derive(clap::Args)]
#[command(
    after_help = "What was assumed or left out goes to standard error. A file may have 32 MiB, \
    100 nodes of which 64 send, and 20,000 messages of up to 240 bytes.\n\n\
    Example:\n  ttp import car.dbc > car.toml && ttp sim car.toml --report car.html"
)]
pub(crate) struct Arguments {
    /// The DBC file
    file: PathBuf,
    /// Its encoding, such as gbk or shift_jis [default: UTF-8 if it can be, or else Windows-1252]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("it is none of utf-8, windows-1250 to windows-1258, gbk, big5, shift_jis, euc-kr and their like")
}

/// What was assumed or left out: each reason, with all that it applies to.
#[derive(Default)]
struct Notes(Vec<(String, Vec<String>)>);

impl Notes {
    fn add(&mut self, reason: &str, subject: impl Display) {
        let subject = one_line(&subject.to_string());
        match self.0.iter_mut().find(|(known, _)| known == reason) {
            Some((_, subjects)) => subjects.push(subject),
            None => self.0.push((reason.to_owned(), vec![subject])),
        }
    }
}

fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ").trim().to_owned()
}

/// A TOML string. JSON has the same escapes, but lets DEL through.
fn quoted(text: &str) -> String {
    (serde_json::Value::from(text).to_string()).replace('\x7f', "\\u007f")
}

fn comment(text: Option<&String>) -> String {
    let lines = text.into_iter().flat_map(|text| text.lines());
    lines
        .map(|line| ["# ", &one_line(line), "\n"].concat())
        .collect()
}

/// The bit rates in Mbit/s and the longest cluster cycles in rounds, in the order of their trial.
const SETTINGS: [(u32, u32); 4] = [(5, 32), (5, 256), (25, 32), (25, 256)];

/// The first cluster file that compiles: with more rounds, a faster bus, and at last longer periods.
fn schedule(head: &str, draft: &Draft, notes: &mut Notes) -> Result<String, Diagnostic> {
    let shortest = draft
        .messages
        .iter()
        .map(|message| message.period_ms)
        .fold(f64::MAX, f64::min);
    let floors = (0..24).map(|doublings| 0.125 * f64::from(1 << doublings));
    let slower = floors
        .filter(|floor| *floor > shortest)
        .take(10)
        .map(|floor| (SETTINGS[3], floor));
    let mut failure = String::new();
    for ((rate, rounds), floor) in SETTINGS
        .map(|settings| (settings, 0.0))
        .into_iter()
        .chain(slower)
    {
        let mut text = format!(
            "{head}bit_rate = \"{rate} Mbit/s\"\nmax_rounds = {rounds}\n{}",
            draft.nodes
        );
        for message in &draft.messages {
            let period = message.period_ms.max(floor);
            let _ = write!(
                text,
                "\n{}period = \"{period} ms\"\n{}",
                message.head, message.signals
            );
        }
        let file = ClusterFile::parse("the cluster file", &text)
            .map_err(|error| Diagnostic::new(error.message()))?;
        let cluster = match ttp_sim::load(&file) {
            Ok(cluster) => cluster,
            Err(error) => {
                error.message().clone_into(&mut failure);
                continue;
            }
        };
        // Startup, and two cluster cycles.
        let round = cluster.plan().details["round_ns"].as_u64().unwrap_or(0);
        let duration = (round * u64::from(2 * rounds + 100)).div_ceil(100_000_000) * 100;
        let _ = writeln!(text, "\n[sim]\nduration = \"{duration} ms\"");
        notes.add(
            "assumed",
            format_args!("TTP/C on two channels at {rate} Mbit/s"),
        );
        for message in draft
            .messages
            .iter()
            .filter(|message| message.period_ms < floor)
        {
            notes.add(
                &format!("sent only every {floor} ms, to fit the schedule"),
                &message.name,
            );
        }
        return Ok(text);
    }
    Err(Diagnostic::new(format!(
        "found no schedule for these messages: {failure}"
    )))
}

pub(crate) fn run(arguments: &Arguments) -> Outcome {
    let mut notes = Notes::default();
    let mut matrix = Matrix::open(&arguments.file, arguments.encoding, &mut notes)?;
    let network = matrix.take(&Subject::Network, &["DBName"], &mut notes);
    let stem = arguments
        .file
        .file_stem()
        .unwrap_or_default()
        .to_string_lossy();
    let names = [
        network.text("DBName").unwrap_or_default(),
        &stem,
        "imported",
    ];
    let name = names
        .into_iter()
        .map(one_line)
        .find(|name| messages::is_name(name));
    let head = format!(
        "{}format = 1\nprotocol = \"ttp-c\"\nname = {}\n",
        comment(network.comment.as_ref()),
        quoted(&name.unwrap_or_default()),
    );
    let text = Draft::new(matrix, &mut notes).and_then(|draft| schedule(&head, &draft, &mut notes));
    for (reason, subjects) in notes.0 {
        console::warning(format_args!("{reason}: {}", subjects.join(", ")));
    }
    let out = &mut std::io::stdout().lock();
    out.write_all(text?.as_bytes())?;
    out.flush()?;
    Ok(Verdict::Clean)
}
