//! A Wireshark dissector for one cluster: its plan as a Lua table, and a script that follows it.

use serde_json::Value;
use ttp_cluster::source::module_names;

use crate::{Cluster, Names, OutputFile};

const SCRIPT: &str = include_str!("dissector.lua");

/// `cluster.lua`, which names the messages and signals of `cluster` in its captures.
pub fn dissector(cluster: &dyn Cluster) -> OutputFile {
    let mut plan = Value::from(cluster.plan().details);
    plan["protocol"] = cluster.protocol().name().into();
    plan["name"] = cluster.name().into();
    plan["filter"] = filter_word(&format!("ttp_{}", cluster.name().to_lowercase())).into();
    name_filters(&mut plan["messages"], cluster.messages());
    for (message, layout) in cluster.layouts().iter().enumerate() {
        name_filters(&mut plan["messages"][message]["signals"], layout.names());
    }
    let head =
        "-- A Wireshark dissector, as `ttp compile` wrote it. Change the cluster file, not this.";
    OutputFile::dissector(format!(
        "{head}\nlocal CLUSTER = {}\n\n{SCRIPT}",
        lua(&plan)
    ))
}

fn name_filters(entries: &mut Value, names: &Names) {
    let stems = (0..names.len()).map(|number| names.stem(number));
    for (number, word) in module_names(stems, &[]).iter().enumerate() {
        entries[number]["filter"] = filter_word(word).into();
    }
}

/// A display filter takes only ASCII, so other letters become their code points.
fn filter_word(word: &str) -> String {
    let part = |c: char| match c {
        'a'..='z' | '0'..='9' => c.to_string(),
        _ if c.is_ascii() => "_".to_owned(),
        _ => format!("U{:04X}", u32::from(c)),
    };
    word.chars().map(part).collect()
}

fn lua(value: &Value) -> String {
    match value {
        Value::Null => "nil".to_owned(),
        Value::String(text) => quoted(text),
        Value::Array(items) => format!("{{{}}}", Vec::from_iter(items.iter().map(lua)).join(", ")),
        Value::Object(entries) => {
            let entry = |(key, value): (&String, _)| format!("[{}] = {}", quoted(key), lua(value));
            format!(
                "\n{{{}}}",
                Vec::from_iter(entries.iter().map(entry)).join(", ")
            )
        }
        plain => plain.to_string(),
    }
}

fn quoted(text: &str) -> String {
    let part = |byte: u8| match byte {
        b' '..=b'~' if !b"\"\\".contains(&byte) => char::from(byte).to_string(),
        _ => format!("\\{byte:03}"),
    };
    format!("\"{}\"", String::from_iter(text.bytes().map(part)))
}
