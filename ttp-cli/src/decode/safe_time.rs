//! One telegram of the railway layers.

use std::io::{self, Write};

use ttp_sim::Protocol;
use ttp_sim::safe_time::{Explanation, Route, explain};

use super::{Arguments, required};
use crate::console::{self, HEADING};
use crate::outcome::{Outcome, Verdict, conclude};

pub(super) fn run(arguments: &Arguments, telegram: &[u8]) -> Outcome {
    let needed = |value, flag| required(value, flag, Protocol::SafeTime);
    let route = Route::new(
        needed(arguments.sender, "--sender")?,
        needed(arguments.receiver, "--receiver")?,
        needed(arguments.sap, "--sap")?,
    );
    let explanation = explain(route, telegram, arguments.sequence);
    let printed = if arguments.json {
        console::json(&explanation)
    } else {
        show(&explanation)
    };
    conclude(printed, Verdict::clean_if(explanation.is_sound()))
}

fn show(explanation: &Explanation) -> io::Result<()> {
    let out = &mut console::stdout();
    writeln!(out, "{HEADING}{}{HEADING:#}", explanation.summary)?;
    let field = |(name, value): (&String, &serde_json::Value)| {
        (
            name.clone(),
            value
                .as_str()
                .map_or_else(|| value.to_string(), str::to_owned),
        )
    };
    let mut rows: Vec<(String, String)> = explanation.fields.iter().map(field).collect();
    let crc = match explanation.crc_ok {
        Some(right) => if right { "right" } else { "WRONG" }.to_owned(),
        None => format!(
            "not checked: {}",
            explanation.unchecked.unwrap_or("the telegram is malformed")
        ),
    };
    rows.push(("CRC".to_owned(), crc));
    rows.extend(
        explanation
            .problem
            .clone()
            .map(|problem| ("Problem".to_owned(), problem)),
    );
    console::figures(out, rows)
}
