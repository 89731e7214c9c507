//! What every protocol generates for its messages: their identifiers, types and typed handles.

use super::naming::identifiers;
use super::types::{self, Accessor};
use super::{Case, Source, module_names, quoted};
use crate::names::Origin;
use crate::signal::Layout;
use crate::{Diagnostic, Names};

/// Whether a node sends a message or receives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// It sends it.
    Outgoing,
    /// It receives it.
    Incoming,
}

#[derive(Clone, Debug)]
struct Message {
    name: String,
    constant: String,
    layout: Layout,
    /// The name of its type, if it has signals.
    kind: Option<String>,
    accessors: Vec<Accessor>,
}

/// The generated code of a cluster's messages.
#[derive(Clone, Debug, Default)]
pub struct MessageCode {
    /// The path of the crate that has the module `signal`.
    library: &'static str,
    /// The module of the types.
    module: String,
    messages: Vec<Message>,
}

impl MessageCode {
    /// Names the types of the messages that have these `names`, `constants` and `layouts`. They are
    /// for use with the crate `library`, in a module beside the nodes' `modules`.
    ///
    /// # Errors
    ///
    /// If an identifier that a signal chooses is none, or is taken.
    pub fn new(
        library: &'static str,
        (names, constants, layouts): (&Names, &[String], &[Layout]),
        modules: &[String],
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Self, Diagnostic> {
        let mut messages = Vec::new();
        // The structs and the enums share a module.
        let mut types: Vec<(String, Origin)> = Vec::new();
        let mut add_type = |name: String, of: &Origin| {
            let (place, identifier) = (of.place.clone(), None);
            types.push((name, Origin { place, identifier }));
        };
        for (number, (((name, origin), constant), layout)) in
            names.entries().zip(constants).zip(layouts).enumerate()
        {
            let accessors = types::accessors(layout, warnings)?;
            if !accessors.is_empty() {
                let own = Case::Constant.of(names.stem(number)) == *constant;
                let stem = if own { names.stem(number) } else { constant };
                add_type(stem.to_owned(), origin);
                let signals = layout.signals().iter().zip(layout.names().entries());
                for ((signal, (_, origin)), accessor) in signals.zip(&accessors) {
                    if !signal.labels.is_empty() {
                        add_type(format!("{stem} {}", accessor.method), origin);
                    }
                }
            }
            messages.push(Message {
                name: name.to_owned(),
                constant: constant.clone(),
                layout: layout.clone(),
                kind: None,
                accessors,
            });
        }
        let types: Vec<_> = types.iter().map(|(name, of)| (&**name, of)).collect();
        let mut types = identifiers(&types, Case::Type, &[], warnings)?.into_iter();
        for message in messages.iter_mut().filter(|of| !of.accessors.is_empty()) {
            message.kind = types.next();
            for (signal, accessor) in message.layout.signals().iter().zip(&mut message.accessors) {
                if !signal.labels.is_empty() {
                    accessor.labels = types.next();
                }
            }
        }
        let modules: Vec<&str> = modules.iter().map(String::as_str).collect();
        Ok(Self {
            library,
            module: module_names(["messages"], &modules).concat(),
            messages,
        })
    }

    /// Adds the module of the types, if any message has signals.
    pub fn types(&self, out: &mut Source) {
        if self.messages.iter().all(|message| message.kind.is_none()) {
            return;
        }
        out.open_allowing(
            "A type for each message that has signals",
            types::ALLOWED,
            &self.module,
        );
        out.lines(&format!("use {}::signal;", self.library));
        for message in &self.messages {
            if let Some(kind) = &message.kind {
                types::write(
                    out,
                    kind,
                    &message.name,
                    &message.layout,
                    &message.accessors,
                );
            }
        }
        out.close();
    }

    /// Adds to a node's module the typed handles of the messages with these `numbers`, and for
    /// those that it sends their initial values. Their untyped constants are of the type `address`,
    /// and the node's module reaches them by the path `prefix`.
    pub fn handles(
        &self,
        out: &mut Source,
        direction: Direction,
        (address, prefix): (&str, &str),
        numbers: impl IntoIterator<Item = usize>,
    ) {
        let (library, module) = (self.library, &self.module);
        let (name, verb) = match direction {
            Direction::Outgoing => ("outgoing", "sends"),
            Direction::Incoming => ("incoming", "receives"),
        };
        out.open(
            &format!("The messages that it {verb}, with their types"),
            name,
        );
        out.lines(&format!(
            "use {library}::{{{address}, signal::{direction:?}}};"
        ));
        let mut initial = String::new();
        for message in numbers.into_iter().filter_map(|at| self.messages.get(at)) {
            let (constant, layout) = (&message.constant, &message.layout);
            let kind = match &message.kind {
                Some(kind) => format!("super::super::{module}::{kind}"),
                None => format!("[u8; {}]", layout.bytes()),
            };
            out.constant(
                &quoted(&message.name),
                constant,
                &format!("{direction:?}<{kind}, {address}>"),
                format!("{direction:?}::new(super::{prefix}{constant})"),
            );
            if direction == Direction::Outgoing && layout.has_initial() {
                initial += &format!("    ({prefix}{constant}, &{:?}),\n", layout.initial());
            }
        }
        out.close();
        if !initial.is_empty() {
            out.lines(&format!(
                "/// What it sends until its host has values: the messages that have `initial` ones.\n\
                 #[must_use]\n#[allow(clippy::too_many_lines)]\n\
                 pub const fn initial() -> &'static [({library}::{address}, &'static [u8])] {{ &[\n{initial}] }}"
            ));
        }
    }
}
