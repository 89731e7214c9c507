//! What a host is told and what it can ask for, in the terms of a live node's JSON.

use serde_json::{Value, json};
use ttp_a::Bus;
use ttp_a::diagnostic::{Alias, File, Refusal, Reply, Request};

use super::decode::{decoded, fused};
use super::device::{Device, OwnedAction};
use crate::Diagnostic;
use crate::report::{Change, Details, details};
use crate::station::{Output, allow_keys, message_command, parse_hex, text_of};

impl Device<'_> {
    /// Adds the deliveries and replies of `action`. Such a host has no files of its own to serve.
    pub(super) fn serve(&mut self, bus: Bus, action: &OwnedAction, outputs: &mut Vec<Output>) {
        let design = self.design;
        match *action {
            OwnedAction::Received(message, bytes) => {
                let mut details = decoded(design, message, &bytes);
                details.insert("bus".into(), json!(bus.index()));
                let message = design.message_names().name(message).to_owned();
                outputs.push(Output::Deliver {
                    message,
                    data: bytes.to_vec(),
                    details,
                });
            }
            OwnedAction::RoundEnded => outputs.extend(
                design
                    .fusions()
                    .iter()
                    .enumerate()
                    .filter_map(|(fusion, of)| {
                        let (data, details) = fused(self, fusion)?;
                        Some(Output::Deliver {
                            message: of.name.clone(),
                            data: data.to_vec(),
                            details,
                        })
                    }),
            ),
            OwnedAction::Request(_) => drop(self.respond(bus, Err(Refusal::NoSuchFile))),
            OwnedAction::Reply(reply) => outputs.push(Output::Change(reply_change(&reply))),
            _ => {}
        }
    }

    pub(super) fn command(&mut self, command: &Details) -> Result<(), Diagnostic> {
        if let Some(mode) = command.get("mode") {
            let mode = mode.as_str().filter(|_| command.len() == 1);
            return self
                .select(
                    mode.ok_or_else(|| Diagnostic::new("`mode` is a string, and stands alone"))?,
                )
                .map_err(Diagnostic::new);
        }
        if let Some(verb) = ["read", "write", "execute"]
            .into_iter()
            .find(|verb| command.contains_key(*verb))
        {
            let request = self.parse_request(verb, command)?;
            return self
                .request(request)
                .map_err(|error| Diagnostic::new(error.to_string()));
        }
        let (name, data) = message_command(command)?;
        let message = self.design.message_names().find(name)?;
        self.write(message, &data).map_err(Diagnostic::new)
    }

    /// `{"read": NODE, "file": N, "record": N}`, or `write` or `execute` with `data`.
    fn parse_request(&self, verb: &str, command: &Details) -> Result<Request, Diagnostic> {
        let keys = [
            verb,
            "file",
            "record",
            if verb == "read" { verb } else { "data" },
        ];
        allow_keys(command, &keys)?;
        let design = self.design;
        let number = |key: &str| {
            let number = command
                .get(key)
                .and_then(Value::as_u64)
                .and_then(|number| u8::try_from(number).ok());
            number.ok_or_else(|| Diagnostic::new(format!("`{key}` must be a number from 0 to 255")))
        };
        let node = design.node_names().find(text_of(command, verb)?)?;
        let alias = design.nodes()[node]
            .alias
            .and_then(Alias::new)
            .ok_or_else(|| Diagnostic::new("that node has no alias"))?;
        let (file, record) = (number("file")?, number("record")?);
        let standard = [
            File::IDENTIFICATION,
            File::TEXT,
            File::PARAMETERS,
            File::RODLS,
        ]
        .into_iter()
        .find(|known| known.get() == file);
        let file = standard
            .or(File::application(file))
            .ok_or_else(|| Diagnostic::new("`file` is from 0 to 3, or from 16 to 63"))?;
        let data = || {
            parse_hex(text_of(command, "data")?)?
                .try_into()
                .map_err(|_| Diagnostic::new("`data` has four bytes"))
        };
        Ok(match verb {
            "read" => Request::read(alias, file, record),
            "write" => Request::write(alias, file, record, data()?),
            _ => Request::execute(alias, file, record, data()?),
        })
    }
}

fn reply_change(reply: &Reply) -> Change {
    let request = reply.request;
    let (key, answer) = match reply.result {
        Ok(record) => ("data", hex::encode(record)),
        Err(failure) => ("error", failure.to_string()),
    };
    let details = details([
        ("alias", json!(request.alias.get())),
        ("file", json!(request.file.get())),
        ("record", json!(request.record)),
        (key, json!(answer)),
    ]);
    Change::Other {
        kind: "reply",
        detail: format!("reply from alias {}: {answer}", request.alias.get()),
        details,
    }
}
