//! Words for the symbols of a name, which an identifier cannot hold.

use unicode_normalization::UnicodeNormalization;

/// Without one of these, a name would say something else.
const SIGNS: [(&str, &str); 17] = [
    ("+⁺₊＋", "plus"),
    ("−⁻₋", "minus"),
    ("±", "plus minus"),
    ("∓", "minus plus"),
    ("<", "lt"),
    (">", "gt"),
    ("≤", "le"),
    ("≥", "ge"),
    ("≠", "ne"),
    ("¬\u{305}", "not"),
    ("√", "sqrt"),
    ("∆", "delta"),
    ("∑", "sum"),
    ("∞", "infinity"),
    ("←", "from"),
    ("↑", "up"),
    ("↓", "down"),
];

/// These are spelt only to tell two names apart.
const MARKS: [(&str, &str); 13] = [
    ("%", "percent"),
    ("‰", "permille"),
    ("°", "deg"),
    ("#", "hash"),
    ("&", "and"),
    ("|", "or"),
    ("=", "eq"),
    ("*×", "star"),
    ("'′", "prime"),
    ("@", "at"),
    ("$", "dollar"),
    ("€", "euro"),
    ("→", "to"),
];

/// From α on. As capitals, many look like other, Latin letters.
const GREEK: &str = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi \
    omicron pi rho sigma sigma tau upsilon phi chi psi omega";

/// In capitals these would be a thousand million times as much.
const MILLI: [&str; 7] = ["mW", "mWh", "mJ", "mHz", "mPa", "mΩ", "mOhm"];

fn word_for(table: &[(&str, &'static str)], c: char) -> Option<&'static str> {
    let found = table.iter().find(|(symbols, _)| symbols.contains(c));
    found.map(|(_, word)| *word)
}

fn is_greek(c: char) -> bool {
    matches!(c, 'Ά'..='ώ' | 'ἀ'..='ῼ')
}

/// `name` with words for what would mislead if it were dropped, or put into `capitals` or out of
/// them. With `marks`, other common symbols are spelt too.
pub(super) fn spell(name: &str, capitals: bool, marks: bool) -> String {
    let name = name
        .replace("->", "→")
        .replace("<-", "←")
        .replace("!=", "≠");
    let mut name = name.replace("<=", "≤").replace(">=", "≥");
    // As a pair they are brackets.
    if (name.find('<').zip(name.rfind('>'))).is_some_and(|(open, close)| open < close) {
        name = name.replace(['<', '>'], " ");
    }
    if capitals && MILLI.iter().any(|unit| name.contains(unit)) {
        let words = name.split_inclusive(|c: char| !c.is_alphabetic());
        let spelt = words.map(|word| {
            match MILLI.contains(&word.trim_end_matches(|c: char| !c.is_alphabetic())) {
                true => word.replacen('m', " milli ", 1),
                false => word.to_owned(),
            }
        });
        name = spelt.collect();
    }
    let chars: Vec<char> = name.chars().collect();
    let mut spelt = String::new();
    for (at, &c) in chars.iter().enumerate() {
        let near = |at: usize| chars.get(at).copied().unwrap_or(' ');
        let (before, after) = (near(at.wrapping_sub(1)), near(at + 1));
        let (follows, leads) = (before.is_alphanumeric(), after.is_alphanumeric());
        let lone = !is_greek(before) && !is_greek(after);
        let word = match c {
            // Anywhere else these only part two words.
            '-' | '–' if follows && " _)]".contains(after) => Some("minus"),
            '-' | '–' if leads && " _([=<>≤≥^".contains(before) => Some("minus"),
            '!' | '~' if after.is_alphabetic() && !follows => Some("not"),
            '/' if at == 0 && leads => Some("not"),
            '#' if follows && !leads => Some("hash"),
            'µ' | 'μ' if after.is_ascii_alphabetic() || after == 'Ω' => {
                spelt.push('u');
                continue;
            }
            'µ' => Some("mu"),
            'α'..='ω' if capitals && lone => GREEK.split_whitespace().nth(c as usize - 0x3B1),
            'Ω' if !capitals && lone => Some("ohm"),
            '⁰' | '¹' | '²' | '³' | '⁴'..='⁹' if before.is_ascii_digit() => {
                spelt.push_str(" pow ");
                None
            }
            '¼'..='¾' | '⅐'..='⅞' => {
                let fraction = String::from_iter(c.nfkc()).replace('⁄', " over ");
                spelt += &format!(" {fraction} ");
                continue;
            }
            _ => word_for(&SIGNS, c).or_else(|| word_for(&MARKS, c).filter(|_| marks)),
        };
        match word {
            Some(word) => spelt += &format!(" {word} "),
            None => spelt.push(c),
        }
    }
    spelt
}
