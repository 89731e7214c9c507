//! One message's bytes, as its signals.

use std::io::Write;

use serde_json::json;
use ttp_sim::{Cluster, signals};

use crate::console;
use crate::outcome::{Failure, Outcome, Verdict, conclude};

pub(super) fn run(cluster: &dyn Cluster, name: &str, bytes: &[u8], as_json: bool) -> Outcome {
    let number = cluster.messages().find(name)?;
    let (name, layout) = (cluster.messages().name(number), &cluster.layouts()[number]);
    if bytes.len() != layout.bytes() {
        let (expected, given) = (layout.bytes(), bytes.len());
        return Err(Failure::input(format!(
            "--hex: `{name}` has {expected} bytes, not {given}"
        )));
    }
    if layout.signals().is_empty() {
        console::warning(format_args!("the cluster file gives `{name}` no signals"));
    }
    let printed = if as_json {
        let (data, signals) = (hex::encode(bytes), signals::decode(layout, bytes));
        console::json(&json!({ "message": name, "data": data, "signals": signals }))
    } else {
        let rows = layout.signals().iter().map(|signal| {
            let raw = signal.raw(bytes);
            [signal.name.clone(), signal.text(raw), raw.to_string()]
        });
        let out = &mut console::stdout();
        console::table(out, &["Signal", "Value", "Raw"], &Vec::from_iter(rows)).and(out.flush())
    };
    conclude(printed, Verdict::Clean)
}
