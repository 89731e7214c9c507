//! From users' names to file names and Rust identifiers.
//!
//! Each function maps a whole list, so that no two results collide. A name that is already fit for
//! the purpose is kept; the others get `_2`, `_3` and so on where they need it.

use std::collections::BTreeSet;

use unicode_normalization::UnicodeNormalization;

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
    distinct(names, reserved, |name| {
        let name = identifier(&name.to_lowercase());
        let keyword = KEYWORDS.split(' ').any(|keyword| keyword == name);
        if keyword { name + "_" } else { name }
    })
}

/// `UPPER_CASE` identifiers, none of which is in `reserved`.
pub fn constant_names<'a>(
    names: impl IntoIterator<Item = &'a str>,
    reserved: &[&str],
) -> Vec<String> {
    distinct(names, reserved, |name| identifier(&name.to_uppercase()))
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
    let fold = |name: &str| {
        name.to_uppercase()
            .to_lowercase()
            .nfkc()
            .collect::<String>()
    };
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
}
