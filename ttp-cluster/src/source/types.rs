//! The type of a message with signals. It wraps the bytes, so there is no packing that could fail.

use std::collections::BTreeMap;

use super::{Case, Source, quoted};
use crate::Diagnostic;
use crate::signal::{Kind, Layout, Number, Signal};

/// The lints that judge users' names and numbers.
pub(super) const ALLOWED: &str = "\
#[allow(clippy::approx_constant, clippy::enum_variant_names, clippy::len_without_is_empty)]
#[allow(clippy::new_ret_no_self, clippy::should_implement_trait, clippy::too_many_lines)]
#[allow(clippy::iter_not_returning_iterator, clippy::used_underscore_items)]
#[allow(clippy::trivially_copy_pass_by_ref, clippy::upper_case_acronyms, clippy::wrong_self_convention)]";

const FAILS: &str = "///\n/// # Errors\n///\n/// If it is outside the range.";

/// The identifiers of one signal.
#[derive(Clone, Debug)]
pub(super) struct Accessor {
    pub(super) method: String,
    /// Its enum, if it has `values`.
    pub(super) labels: Option<String>,
}

/// `method`, `method_raw` and `method_label`, each with its setter.
fn family(method: &str) -> [[String; 2]; 3] {
    let stem = method.trim_end_matches('_');
    let getters = [
        method.to_owned(),
        format!("{stem}_raw"),
        format!("{stem}_label"),
    ];
    getters.map(|getter| {
        let setter = format!("set_{}", getter.trim_matches('_'));
        [getter, setter]
    })
}

/// Names the signals' methods, so that `speed_raw` is not also the raw value of `speed`.
pub(super) fn accessors(
    layout: &Layout,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Vec<Accessor>, Diagnostic> {
    let mut reserved = ["from_bytes", "to_bytes", "as_ref", "as_mut", "clone"]
        .map(String::from)
        .to_vec();
    loop {
        let (taken, mut found) = (
            Vec::from_iter(reserved.iter().map(|name| &**name)),
            Vec::new(),
        );
        let methods = layout
            .names()
            .identifiers(Case::Method, &taken, &mut found)?;
        let (mut owners, known) = (BTreeMap::new(), reserved.len());
        for method in &methods {
            for name in family(method).into_iter().flatten() {
                if let Some(other) = owners.insert(name, method) {
                    reserved.push(std::cmp::max_by_key(method, other, |of| of.len()).clone());
                }
            }
        }
        if reserved.len() == known {
            warnings.append(&mut found);
            let accessor = |method| Accessor {
                method,
                labels: None,
            };
            return Ok(methods.into_iter().map(accessor).collect());
        }
    }
}

pub(super) fn write(
    out: &mut Source,
    kind: &str,
    name: &str,
    layout: &Layout,
    accessors: &[Accessor],
) {
    let (bytes, initial) = (layout.bytes(), layout.initial());
    out.lines(&format!(
        "
/// The message {name}.{description}
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct {kind}([u8; {bytes}]);

impl signal::Payload for {kind} {{
    const INITIAL: Self = Self::INITIAL;
}}
impl ::core::default::Default for {kind} {{
    fn default() -> Self {{ Self::INITIAL }}
}}
impl ::core::convert::AsRef<[u8]> for {kind} {{
    fn as_ref(&self) -> &[u8] {{ &self.0 }}
}}
impl ::core::convert::AsMut<[u8]> for {kind} {{
    fn as_mut(&mut self) -> &mut [u8] {{ &mut self.0 }}
}}

impl {kind} {{
    /// Every signal at its initial value.
    pub const INITIAL: Self = Self({initial:?});
    /// The message that these bytes hold.
    #[must_use]
    pub const fn from_bytes(bytes: [u8; {bytes}]) -> Self {{ Self(bytes) }}
    /// Its bytes on the bus.
    #[must_use]
    pub const fn to_bytes(self) -> [u8; {bytes}] {{ self.0 }}",
        name = quoted(name),
        description = paragraph(layout.description()),
    ));
    let mut enums = String::new();
    out.depth += 1;
    for (number, (signal, accessor)) in layout.signals().iter().zip(accessors).enumerate() {
        enums += &methods(out, &format!("SIGNAL_{number}"), signal, accessor);
    }
    out.close();
    out.lines(&enums);
}

fn paragraph(description: Option<&str>) -> String {
    let lines = description.unwrap_or_default().lines().map(str::trim);
    let lines = lines.filter(|line| !line.is_empty());
    lines
        .map(|line| ["\n///\n/// ", &quoted(line)].concat())
        .collect()
}

fn raw_type(signal: &Signal) -> String {
    let width = signal.bits.next_power_of_two().max(8);
    match signal.kind {
        Kind::Signed => format!("i{width}"),
        Kind::F32 | Kind::F64 => format!("f{width}"),
        _ => format!("u{width}"),
    }
}

fn literal(signal: &Signal, raw: Number) -> String {
    match raw {
        Number::Whole(whole) => whole.to_string(),
        Number::Real(real) if signal.kind == Kind::F32 => format!("{:?}", real as f32),
        Number::Real(real) => format!("{real:?}"),
    }
}

fn result(of: &str) -> String {
    format!("::core::result::Result<{of}, signal::OutOfRange>")
}

/// Adds a signal's `constant` and its methods, and returns its enum.
fn methods(out: &mut Source, constant: &str, signal: &Signal, accessor: &Accessor) -> String {
    let (raw, name, own) = (
        raw_type(signal),
        quoted(&signal.name),
        format!("Self::{constant}"),
    );
    let [low, high] = signal.range.map(|end| literal(signal, end));
    let order = if signal.big_endian { "big" } else { "little" };
    let mut value = format!(
        "{order}_endian({}, {}, [{low}, {high}])",
        signal.start, signal.bits
    );
    if signal.is_scaled() {
        value += &format!(
            "\n    .scaled({:?}, {:?}, {:?})",
            signal.scale, signal.offset, signal.limits
        );
    }
    out.lines(&format!(
        "\nconst {constant}: signal::Signal<{raw}> = signal::Signal::{value};"
    ));

    // A getter and a setter, with their types and bodies. A body can fail if it checks.
    let mut pair = |[get, set]: &[String; 2],
                    doc: &str,
                    [returns, takes]: [&str; 2],
                    [read, write]: [&str; 2]| {
        let description = paragraph(signal.description.as_deref());
        let note = if returns.starts_with("::core::result") {
            FAILS
        } else {
            "#[must_use]"
        };
        out.lines(&format!(
            "/// {doc}.{description}\n{note}\npub fn {get}(&self) -> {returns} {{\n    {read}\n}}"
        ));
        let (note, outcome) = match write.ends_with(';') {
            true => (String::new(), String::new()),
            false => (
                format!("{FAILS} The message then stays as it is.\n"),
                format!(" -> {}", result("()")),
            ),
        };
        out.lines(&format!(
            "/// Sets what [`Self::{get}`] reads.\n{note}pub fn {set}(&mut self, value: {takes}){outcome} {{\n    {write}\n}}"
        ));
    };
    let [plain, raws, labels] = family(&accessor.method);
    let read = format!("{own}.raw(&self.0)");
    let overwrite = |value: &str| format!("{own}.overwrite(&mut self.0, {value});");
    if signal.kind == Kind::Bool {
        pair(
            &plain,
            &name,
            ["bool"; 2],
            [&format!("{read} != 0"), &overwrite("u8::from(value)")],
        );
        return String::new();
    }
    let write = match signal.kind.is_float() && !signal.is_limited() {
        true => overwrite("value"),
        false => format!("{own}.set_raw(&mut self.0, value)"),
    };
    let doc = format!("The raw value of {name}, from {low} to {high} if it is valid");
    pair(&raws, &doc, [&raw; 2], [&read, &write]);

    let labelled = |kind| {
        [
            format!("{kind}::from_raw({read})"),
            overwrite("value.raw()"),
        ]
    };
    if let Some(kind) = accessor
        .labels
        .as_deref()
        .filter(|_| signal.is_enumerated())
    {
        let [read, write] = labelled(kind);
        pair(
            &plain,
            &name,
            [&result(kind), kind],
            [&(read + ".ok_or(signal::OutOfRange)"), &write],
        );
        return enumeration(kind, signal);
    }
    let [least, most] = signal.shown_limits();
    let unit = signal
        .unit
        .as_ref()
        .map(|unit| format!(" in {}", quoted(unit)));
    let mut doc = format!("{name}{}, from {least} to {most}", unit.unwrap_or_default());
    let checked = format!("{own}.check({read})");
    let (kind, [free, checked], write) = if signal.is_scaled() {
        doc += &format!(": the raw value × {} + {}", signal.scale, signal.offset);
        let reads = [
            format!("{own}.value({read})"),
            format!("{checked}.map(|raw| {own}.value(raw))"),
        ];
        ("f64", reads, format!("{own}.set_value(&mut self.0, value)"))
    } else {
        (&*raw, [read.clone(), checked], write)
    };
    match signal.is_limited() {
        true => pair(&plain, &doc, [&result(kind), kind], [&checked, &write]),
        false => pair(&plain, &doc, [kind; 2], [&free, &write]),
    }
    let Some(kind) = accessor.labels.as_deref() else {
        return String::new();
    };
    let (doc, [read, write]) = (format!("The special value that {name} has"), labelled(kind));
    pair(
        &labels,
        &doc,
        [&format!("::core::option::Option<{kind}>"), kind],
        [&read, &write],
    );
    enumeration(kind, signal)
}

fn enumeration(kind: &str, signal: &Signal) -> String {
    let mut groups: BTreeMap<&str, Vec<i128>> = BTreeMap::new();
    for (raw, label) in &signal.labels {
        groups.entry(label).or_default().push(*raw);
    }
    let mut groups = Vec::from_iter(groups);
    groups.sort_by(|(_, one), (_, other)| one.cmp(other));
    // Labels that give one variant all get their raw value, which cannot pass to another.
    let variant = |label| Case::Type.of(label).to_lowercase();
    let mut uses: BTreeMap<String, usize> = BTreeMap::new();
    for (label, _) in &groups {
        *uses.entry(variant(label)).or_default() += 1;
    }
    let texts =
        groups.iter().map(
            |(label, raws)| match (uses.get(&variant(label)), raws.first()) {
                (Some(2..), Some(raw)) => format!("{label} {raw}"),
                _ => (*label).to_owned(),
            },
        );
    let texts: Vec<String> = texts.collect();
    let names = Case::Type.all(&Vec::from_iter(texts.iter().map(|text| &**text)), &[]);
    let [mut variants, mut reads, mut writes] = [const { String::new() }; 3];
    for ((label, raws), name) in groups.iter().zip(names) {
        let raws: Vec<String> = raws.iter().map(i128::to_string).collect();
        variants += &format!(
            "    /// {}, raw {}.\n    {name},\n",
            quoted(label),
            raws.join(", ")
        );
        reads += &format!("            {} => Self::{name},\n", raws.join(" | "));
        writes += &format!(
            "            Self::{name} => {},\n",
            raws.first().map_or("", |raw| raw)
        );
    }
    let (name, raw) = (quoted(&signal.name), raw_type(signal));
    format!(
        "
/// The named values of {name}.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum {kind} {{
{variants}}}

impl {kind} {{
    /// The name of `raw`, if it has one.
    #[must_use]
    #[allow(clippy::manual_range_patterns)]
    pub const fn from_raw(raw: {raw}) -> ::core::option::Option<Self> {{
        ::core::option::Option::Some(match raw {{
{reads}            _ => return ::core::option::Option::None,
        }})
    }}
    /// The lowest raw value that has this name.
    #[must_use]
    pub const fn raw(self) -> {raw} {{
        match self {{
{writes}        }}
    }}
}}
"
    )
}
