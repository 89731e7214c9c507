//! From users' names to file names and Rust identifiers.
//!
//! Each function maps a whole list, so that no two results collide. A name that is already fit for
//! the purpose is kept; the others get `_2`, `_3` and so on where they need it.

use std::collections::{BTreeMap, BTreeSet};

use unicode_normalization::UnicodeNormalization;

use super::spelling::spell;
use crate::names::Origin;
use crate::{Diagnostic, Names};

/// File systems allow 255 bytes, and a temporary name needs some.
const MAX_STEM_BYTES: usize = 120;

const KEYWORDS: &str = "abstract as async await become box break const continue core crate do dyn \
    else enum extern false final fn for gen if impl in let loop macro match mod move mut override \
    priv pub ref return self static struct super trait true try type typeof unsafe unsized use \
    virtual where while yield";

/// Names that are safe in a directory on any system, even one that ignores letter case.
pub fn file_stems<'a>(names: impl IntoIterator<Item = &'a str>) -> Vec<String> {
    distinct(names, &[], |name| {
        let unsafe_char = |c: char| !(unicode_ident::is_xid_continue(c) || c == '-' || c == ' ');
        let mut stem = name.replace(unsafe_char, "_");
        stem.truncate(stem.floor_char_boundary(MAX_STEM_BYTES));
        // Windows takes these for devices, whatever the extension.
        let lower = stem.to_lowercase();
        let numbered = lower.strip_suffix(|c: char| c.is_ascii_digit());
        if matches!(&*lower, "con" | "prn" | "aux" | "nul" | "")
            || matches!(numbered, Some("com" | "lpt"))
        {
            stem.push('_');
        }
        stem
    })
}

/// `snake_case` identifiers, none of which is a keyword or in `reserved`.
pub fn module_names<'a>(
    names: impl IntoIterator<Item = &'a str>,
    reserved: &[&str],
) -> Vec<String> {
    Case::Module.all(&Vec::from_iter(names), reserved)
}

/// `UPPER_CASE` identifiers, none of which is in `reserved`.
pub fn constant_names<'a>(
    names: impl IntoIterator<Item = &'a str>,
    reserved: &[&str],
) -> Vec<String> {
    Case::Constant.all(&Vec::from_iter(names), reserved)
}

/// What an identifier is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Case {
    /// `WheelSpeed raw` becomes `WHEELSPEED_RAW`.
    Constant,
    /// It becomes `wheelspeed_raw`.
    Module,
    /// It becomes `wheel_speed_raw`.
    Method,
    /// It becomes `WheelSpeedRaw`.
    Type,
}

impl Case {
    /// The letters and digits of `name` alone.
    fn plain(self, name: &str) -> String {
        let name = match self {
            Self::Constant => return identifier(&name.to_uppercase()),
            Self::Module => identifier(&name.to_lowercase()),
            Self::Method => identifier(&part_humps(name).to_lowercase()),
            Self::Type => camel(&identifier(&part_humps(name).to_lowercase())),
        };
        let keyword = name == "Self" || KEYWORDS.split(' ').any(|keyword| keyword == name);
        if keyword { name + "_" } else { name }
    }

    fn spelt(self, name: &str, marks: bool) -> String {
        self.plain(&spell(
            name,
            matches!(self, Self::Constant | Self::Type),
            marks,
        ))
    }

    /// The identifier of `name` if nothing else wants it.
    pub(super) fn of(self, name: &str) -> String {
        self.spelt(name, false)
    }

    /// Firmware relies on the plain identifiers and their numbers, so those are given out first.
    /// One that would mislead is then spelt out, and what it had goes to no other name.
    pub(super) fn all(self, names: &[&str], reserved: &[&str]) -> Vec<String> {
        let mut all = distinct(names.iter().copied(), reserved, |name| self.plain(name));
        let taken = all.clone();
        let better = |(name, given): (&&str, &'_ mut String)| {
            let plain = self.plain(name);
            let spelt = Some(self.of(name)).filter(|spelt| *spelt != plain);
            let marked = || (*given != plain).then(|| self.spelt(name, true));
            spelt.or_else(marked).filter(|spelt| *spelt != plain)
        };
        let respelt: Vec<_> = names.iter().zip(&mut all).map(better).collect();
        let taken: Vec<&str> = (taken.iter().map(String::as_str))
            .chain(reserved.iter().copied())
            .collect();
        let wanted = respelt.iter().flatten().map(String::as_str);
        let places = all
            .iter_mut()
            .zip(&respelt)
            .filter(|(_, new)| new.is_some());
        for ((place, _), new) in places.zip(distinct(wanted, &taken, str::to_owned)) {
            *place = new;
        }
        all
    }
}

impl Names {
    /// An identifier for each name, none of which is in `reserved`: the one that its table chooses
    /// with `identifier`, or else one made from the name. Each collision adds a warning.
    ///
    /// # Errors
    ///
    /// If a chosen identifier is none, or is taken.
    pub fn identifiers(
        &self,
        case: Case,
        reserved: &[&str],
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Vec<String>, Diagnostic> {
        identifiers(
            &self.entries().collect::<Vec<_>>(),
            case,
            reserved,
            warnings,
        )
    }
}

pub(super) fn identifiers(
    entries: &[(&str, &Origin)],
    case: Case,
    reserved: &[&str],
    warnings: &mut Vec<Diagnostic>,
) -> Result<Vec<String>, Diagnostic> {
    let mut taken: BTreeSet<String> = reserved.iter().map(|name| fold(name)).collect();
    for (text, place) in entries.iter().filter_map(|(_, of)| of.identifier.as_ref()) {
        let near = Case::Module.plain(text);
        if fold(&near) != fold(text) {
            let error = place.error(format!("`{text}` cannot be an identifier"));
            return Err(error.with_help(format!("`{near}` can")));
        }
        if !taken.insert(fold(&case.plain(text))) {
            return Err(place.error(format!("the identifier `{text}` is taken")));
        }
    }
    let open = entries.iter().filter(|(_, of)| of.identifier.is_none());
    let open: Vec<&str> = open.map(|(name, _)| *name).collect();
    let mut made = (case.all(&open, &Vec::from_iter(taken.iter().map(String::as_str)))).into_iter();
    let all: Vec<String> = (entries.iter())
        .filter_map(|(_, of)| match &of.identifier {
            Some((text, _)) => Some(case.plain(text)),
            None => made.next(),
        })
        .collect();

    let owners: BTreeMap<String, &str> = (all.iter().zip(entries))
        .map(|(given, (name, _))| (fold(given), *name))
        .collect();
    for (given, (name, of)) in all.iter().zip(entries) {
        let wanted = case.of(name);
        if of.identifier.is_none() && *given != wanted {
            let why = match owners.get(&fold(&wanted)) {
                Some(other) => format!("stands for `{other}`"),
                None => "is taken".to_owned(),
            };
            let warning = of.place.error(format!(
                "`{name}` becomes `{given}` in generated code, since `{wanted}` {why}"
            ));
            warnings.push(warning.with_help(
                "that can change when other names do: choose one with `identifier = \"...\"`",
            ));
        }
    }
    Ok(all)
}

/// `ABSActive` has the words `ABS` and `Active`. The unit in `limit_mA` is one.
fn part_humps(name: &str) -> String {
    let chars: Vec<char> = name.chars().collect();
    let is = |at: usize, test: fn(char) -> bool| chars.get(at).is_some_and(|c| test(*c));
    let mut parted = String::new();
    for (at, c) in chars.iter().enumerate() {
        let long = is(at.wrapping_sub(2), char::is_alphanumeric);
        let follows = |test| is(at.wrapping_sub(1), test);
        let opens = follows(char::is_alphanumeric) && is(at + 1, char::is_lowercase);
        if c.is_uppercase() && long && (follows(char::is_lowercase) || opens) {
            parted.push(' ');
        }
        parted.push(*c);
    }
    parted
}

/// An underscore stays where no capital can mark the word, so `1_5` does not become `15`.
fn camel(snake: &str) -> String {
    let mut camel = String::new();
    for word in snake.split('_').filter(|word| !word.is_empty()) {
        let (first, rest) = word.split_at(word.ceil_char_boundary(1));
        if first.starts_with(char::is_numeric) && !camel.ends_with(char::is_alphabetic) {
            camel.push('_');
        }
        camel.extend([&first.to_uppercase(), rest]);
    }
    camel
}

fn fold(name: &str) -> String {
    match name.is_ascii() {
        true => name.to_ascii_lowercase(),
        false => name.to_uppercase().to_lowercase().nfkc().collect(),
    }
}

fn identifier(name: &str) -> String {
    let name: String = name.nfkc().collect();
    // Rust takes the zero-width joiners, but warns of them.
    let words = name.split(|c| {
        matches!(c, '_' | '\u{200c}' | '\u{200d}') || !unicode_ident::is_xid_continue(c)
    });
    let name = words
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("_");
    match name.chars().next() {
        Some(first) if unicode_ident::is_xid_start(first) => name,
        Some(_) => format!("_{name}"),
        None => "_0".to_owned(),
    }
}

fn distinct<'a>(
    names: impl IntoIterator<Item = &'a str>,
    reserved: &[&str],
    convert: impl Fn(&str) -> String,
) -> Vec<String> {
    let mut taken: BTreeSet<String> = reserved.iter().map(|name| fold(name)).collect();
    let first_choices: Vec<(String, bool)> = (names.into_iter())
        .map(|name| {
            let converted = convert(name);
            let kept = fold(&converted) == fold(name) && taken.insert(fold(name));
            (converted, kept)
        })
        .collect();
    let mut number = 1;
    let settle = |(wanted, kept): (String, bool)| {
        let mut name = wanted.clone();
        while !kept && !taken.insert(fold(&name)) {
            number += 1;
            name = format!("{}_{number}", wanted.trim_end_matches('_'));
        }
        name
    };
    first_choices.into_iter().map(settle).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn file_names_stay_inside_their_directory_and_apart() {
        let stems = file_stems(["../x", "a/b", "a_b", "A_B", "nul", "COM1", "左 前", "C:\\x"]);
        assert_eq!(
            stems,
            [
                "___x", "a_b_2", "a_b", "A_B_3", "nul_", "COM1_", "左 前", "C__x"
            ]
        );
        assert_eq!(file_stems([&*"é".repeat(200)]), ["é".repeat(60)]);
    }

    #[test]
    fn identifiers_are_valid_and_apart() {
        let names = [
            "front left",
            "front_left",
            "type",
            "4wd",
            "\"; evil()",
            "Тормоз",
            "?",
        ];
        let modules = module_names(names, &["evil"]);
        assert_eq!(
            modules,
            [
                "front_left_2",
                "front_left",
                "type_",
                "_4wd",
                "evil_3",
                "тормоз",
                "_0"
            ]
        );
        assert_eq!(
            constant_names(["straße", "strasse"], &[]),
            ["STRASSE", "STRASSE_2"]
        );
        assert_eq!(constant_names(["a\u{200d}b"], &[]), ["A_B"]);
    }

    #[test]
    fn an_identifier_reads_as_its_name() {
        for (name, constant) in [
            ("Vbat+", "VBAT_PLUS"),
            ("Vbat-", "VBAT_MINUS"),
            ("rail -12 V", "RAIL_MINUS_12_V"),
            ("rail_-12V", "RAIL_MINUS_12V"),
            ("!ready", "NOT_READY"),
            ("/CS", "NOT_CS"),
            ("t >= 100", "T_GE_100"),
            ("delay µs", "DELAY_US"),
            ("delay (μs)", "DELAY_US"),
            ("power mW", "POWER_MILLI_W"),
            ("angle α", "ANGLE_ALPHA"),
            ("10³ rpm", "_10_POW_3_RPM"),
            ("1½ in", "_1_1_OVER_2_IN"),
            // These do not mislead as they are.
            ("wheel-speed - left", "WHEEL_SPEED_LEFT"),
            ("a->b", "A_B"),
            ("km /h", "KM_H"),
            ("wheel-(left)", "WHEEL_LEFT"),
            ("<spare> ~5", "SPARE_5"),
            ("temp °C", "TEMP_C"),
            ("area m²", "AREA_M2"),
            ("current_mA", "CURRENT_MA"),
            ("valve #2", "VALVE_2"),
            ("θερμό", "ΘΕΡΜΌ"),
        ] {
            assert_eq!(constant_names([name], &[]), [constant]);
        }
        assert_eq!(
            Case::Method.of("ABSActive2 limit_mA"),
            "abs_active2_limit_ma"
        );
        assert_eq!(Case::Type.of("ENGINE_data 1.5"), "EngineData1_5");
    }

    #[test]
    fn spelling_one_name_out_moves_no_other() {
        let names = ["Vbat+", "Vbat-", "a b", "a-b", "Vbat", "load", "load %"];
        assert_eq!(
            constant_names(names, &[]),
            [
                "VBAT_PLUS",
                "VBAT_MINUS",
                "A_B",
                "A_B_4",
                "VBAT",
                "LOAD",
                "LOAD_PERCENT"
            ]
        );
        assert_eq!(
            constant_names(["a+", "a plus"], &[]),
            ["A_PLUS_2", "A_PLUS"]
        );
    }
}
