//! Lets a live node of any protocol take and give signals.

use serde_json::Value;

use super::{Kind, Layout, Number, Signal, decode};
use crate::report::{Details, details};
use crate::station::{Input, Output, Station, allow_keys, parse_hex, text_of};
use crate::{Cluster, Diagnostic, Time};

struct WithSignals<'a, S> {
    cluster: &'a dyn Cluster,
    station: S,
    /// What the host has last given for each message. Signals that a command leaves out stay so.
    latest: Vec<Vec<u8>>,
}

pub(crate) fn with_signals<'a>(
    cluster: &'a dyn Cluster,
    station: impl Station + 'a,
) -> Box<dyn Station + 'a> {
    let latest = cluster.layouts().iter().map(Layout::initial).collect();
    Box::new(WithSignals {
        cluster,
        station,
        latest,
    })
}

fn raw_of(signal: &Signal, value: &Value) -> Result<Number, Diagnostic> {
    let whole = value.as_number().and_then(serde_json::Number::as_i128);
    let number = whole
        .map(Number::Whole)
        .or(value.as_f64().map(Number::Real));
    let wrong = |what| {
        Err(Diagnostic::new(format!(
            "`{}` takes {what}, not {value}",
            signal.name
        )))
    };
    match (value, number) {
        (Value::Bool(flag), _) if signal.kind == Kind::Bool => Ok(Number::Whole((*flag).into())),
        _ if signal.kind == Kind::Bool => wrong("true or false"),
        (Value::String(label), _) if !signal.labels.is_empty() => signal.raw_named(label),
        (_, Some(number)) => signal.raw_of(number),
        _ => wrong("a number"),
    }
}

/// `bytes`, with the values of a command `{"message": NAME, "signals": {NAME: VALUE}}`.
pub(crate) fn encode(
    layout: &Layout,
    mut bytes: Vec<u8>,
    command: &Details,
) -> Result<Vec<u8>, Diagnostic> {
    allow_keys(command, &["message", "signals"])?;
    let values = command["signals"].as_object();
    for (name, value) in values.ok_or_else(|| Diagnostic::new("`signals` must be an object"))? {
        let signal = &layout.signals()[layout.names().find(name)?];
        signal.write(&mut bytes, raw_of(signal, value)?);
    }
    Ok(bytes)
}

/// Adds its signals to a delivery.
pub(crate) fn explain(cluster: &dyn Cluster, output: &mut Output) {
    if let Output::Deliver {
        message,
        data,
        details,
    } = output
        && let Some(message) = cluster.messages().number(message)
        && let signals = decode(&cluster.layouts()[message], data)
        && !signals.is_empty()
    {
        details.insert("signals".to_owned(), signals.into());
    }
}

impl<S: Station> Station for WithSignals<'_, S> {
    fn handle(&mut self, now: Time, input: Input<'_>, outputs: &mut Vec<Output>) {
        let earlier = outputs.len();
        self.station.handle(now, input, outputs);
        (outputs[earlier..].iter_mut()).for_each(|output| explain(self.cluster, output));
    }

    fn command(
        &mut self,
        now: Time,
        command: &Details,
        outputs: &mut Vec<Output>,
    ) -> Result<(), Diagnostic> {
        let command = if command.contains_key("signals") {
            let message = self.cluster.messages().find(text_of(command, "message")?)?;
            let (layout, latest) = (
                &self.cluster.layouts()[message],
                self.latest[message].clone(),
            );
            let data = hex::encode(encode(layout, latest, command)?);
            &details([
                ("message", command["message"].clone()),
                ("data", data.into()),
            ])
        } else {
            command
        };
        self.station.command(now, command, outputs)?;
        if let (Ok(name), Ok(data)) = (text_of(command, "message"), text_of(command, "data")) {
            self.latest[self.cluster.messages().find(name)?] = parse_hex(data)?;
        }
        Ok(())
    }

    fn deadline(&self) -> Option<Time> {
        self.station.deadline()
    }

    fn stop(&mut self, now: Time, outputs: &mut Vec<Output>) {
        self.station.stop(now, outputs);
    }
}
