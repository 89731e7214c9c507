//! Cluster files as people save and type them.

use ttp_cluster::{BitRate, ClusterFile, Diagnostic, Length, Names, Offset, Protocol, Time};

fn file(lines: &str) -> Result<ClusterFile, Diagnostic> {
    ClusterFile::parse("f.toml", &format!("protocol = 'ttp-c'\n{lines}"))
}

#[test]
fn every_unicode_encoding_and_line_ending_reads_alike() {
    let text = "Protocol = \"TTP/C\"\r\nround = \"2.5 µs\"\r\n";
    let marked = format!("\u{feff}{text}");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let saved: [Vec<u8>; 7] = [
        text.into(),
        text.replace('\n', "").into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
    ];
    for bytes in saved {
        let file = ClusterFile::from_bytes("f.toml", &bytes).unwrap();
        assert_eq!(file.protocol(), Protocol::TtpC);
        assert_eq!(file.root().get("round"), Ok(Some(Time::from_nanos(2500))));
    }
}

#[test]
fn a_legacy_code_page_is_named_with_its_line() {
    let error =
        ClusterFile::from_bytes("f.toml", b"protocol = 'ttp-c'\nround = '5 \xB5s'").unwrap_err();
    assert_eq!(error.line(), Some(2));
    assert!(error.message().contains("legacy code page"));
}

#[test]
fn quantities_read_in_their_usual_spellings() {
    for text in [
        "5us",
        "5 µs",
        "5 μs",
        "5\u{a0}US",
        " 0.005 ms ",
        "5_000ns",
        "+5 us",
        "5 microseconds",
        "5 µsecs",
        "５ ㎲",
    ] {
        assert_eq!(text.parse(), Ok(Time::from_picos(5_000_000)), "{text}");
    }
    for text in [
        "5Mbit/s",
        "5 Mbps",
        "5000 kbit/s",
        "5 MBIT/S",
        "5 Mb/s",
        "5 MBits / sec",
    ] {
        assert_eq!(
            text.parse::<BitRate>().unwrap().bits_per_second(),
            5_000_000
        );
    }
    assert_eq!("-1.5 ns".parse(), Ok(Offset::from_picos(-1500)));
    assert_eq!(
        "1.25 km".parse::<Length>().unwrap().millimetres(),
        1_250_000
    );
}

#[test]
fn times_print_exactly_or_rounded() {
    assert_eq!(
        Time::from_picos(1_234_567_001).to_string(),
        "1.234567001 ms"
    );
    assert_eq!(
        format!("{:9.2}", Time::from_picos(1_236_567_001)),
        "  1.24 ms"
    );
    assert_eq!(Time::from_secs(4_294_900).to_string(), "4294900 s");
    assert_eq!(Time::ZERO.to_string(), "0 s");
    assert_eq!(Offset::from_picos(-500_000).to_string(), "-500 ns");
}

#[test]
fn what_is_ambiguous_is_refused_with_its_cause() {
    let cases = [
        ("round = 5", "bare number"),
        ("round = '5'", "lacks the unit"),
        ("round = '2,5 ms'", "comma"),
        ("round = 2,5", "decimal comma"),
        ("round = 5 ms", "goes in quotes"),
        ("round = “5 ms”", "straight quotes"),
        ("round = '-5 ms'", "negative"),
        ("round = '0.1 ps'", "finer"),
        ("round = '101 d'", "100 days"),
        ("round = '1.2.3 s'", "not a time"),
        ("round = '5 mins.'", "`mins.`, which is no unit of a time"),
        ("round = '1e-3 s'", "no exponent"),
        ("round = '10³ us'", "no exponent"),
        ("round = '1 000 us'", "between thousands"),
        ("round = '1 min 30 s'", "not one plain number"),
        ("round = '1½ s'", "not one plain number"),
        ("format = '1'", "without quotes"),
        ("format = 2", "format 2"),
    ];
    for (line, cause) in cases {
        let error = file(line)
            .and_then(|file| file.root().get::<Time>("round"))
            .unwrap_err();
        assert_eq!(error.line(), Some(2), "{error}");
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_unit_that_could_be_another_is_refused() {
    let bytes = "5 MB/s".parse::<BitRate>().unwrap_err();
    assert!(bytes.message().contains("bytes or bits"));
    assert!("5 ms".parse::<Length>().is_err() && "5 m".parse::<Time>().is_err());
}

#[test]
fn a_slip_in_the_syntax_gets_its_own_hint_and_no_other() {
    let quotes = Some("name with spaces or in another script goes in quotes");
    for (line, hint) in [
        ("sim.node.Тормоз.drift_ppm = 1", quotes),
        ("sim.node.front left.drift_ppm = 1", quotes),
        ("[sim.node.front left]", quotes),
        ("[sim.node.左]", quotes),
        ("node = { a = 1, 左 = 2 }", quotes),
        ("a = { b = 'x', drift_ppm = 1,5 }", Some("decimal comma")),
        (
            "a = { b = 'x', power_on = 5 ms }",
            Some("unit goes in quotes"),
        ),
        ("sap = 21h", Some("like 0x21")),
        ("drift_ppm = −5", Some("minus sign")),
        ("```toml", Some("Markdown")),
        ("// a comment", Some("starts with `#`")),
        ("\u{200b}round = '1 ms'", Some("U+200B")),
        ("round\u{a0}= '1 ms'", Some("no-break")),
        ("seed = 007", None),
        ("seed = 0X10", None),
        ("round: '1 ms'", None),
    ] {
        let error = file(line).unwrap_err();
        let fits = match (error.help(), hint) {
            (Some(help), Some(hint)) => help.contains(hint),
            (help, hint) => help == hint,
        };
        assert!(fits && error.line() == Some(2), "{error}");
    }
}

#[test]
fn a_missing_protocol_is_explained() {
    for (text, line, cause) in [
        ("# nothing\n", 1, "the file is empty"),
        ("name = 'x'", 1, "start it with `protocol = \"ttp-c\"`"),
        (
            "name = 'x'\nprotocl = 'ttp-c'",
            2,
            "did you mean `protocol`?",
        ),
        ("[[node]]\nprotocol = 'ttp-c'", 2, "move it above"),
        ("protocol = 'ttp-x'", 1, "unknown protocol `ttp-x`"),
    ] {
        let error = ClusterFile::parse("f.toml", text).unwrap_err();
        assert!(
            error.line() == Some(line) && error.to_string().contains(cause),
            "{error}"
        );
    }
    for text in ["TTP/A", "ttpa", " ttp_a"] {
        assert_eq!(text.parse(), Ok(Protocol::TtpA));
    }
}

#[test]
fn one_table_is_a_list_of_one() {
    let file = file("[sim.fault] # one\nkind = 'crash'").unwrap();
    let faults = file.root().table("sim").unwrap().tables("fault", 9);
    assert_eq!(faults.unwrap().len(), 1);
}

#[test]
fn an_unknown_key_gets_its_line_and_a_suggestion() {
    let error = file("  ruond = '1 ms'")
        .unwrap()
        .root()
        .allow(&["protocol", "round"])
        .unwrap_err();
    let expected = "f.toml:2:3: unknown key `ruond`\n  |   ruond = '1 ms'\n  |   ^\n  help: did you mean `round`?";
    assert_eq!(error.to_string(), expected);
    let twice = file("round = 1\nRound = 2")
        .unwrap()
        .root()
        .allow(&["protocol", "round"]);
    assert_eq!(twice.unwrap_err().line(), Some(3));
}

#[test]
fn names_match_however_their_accents_are_composed() {
    let file = file("a = 'caf\u{e9}'\nb = ' cafe\u{301}'\nc = 'Café'\nd = \"\\u001b\"").unwrap();
    let value = |key| file.root().value(key).unwrap();
    let mut names = Names::new("node");
    assert_eq!(names.define(&value("a")), Ok(0));
    assert_eq!(names.resolve(&value("b")), Ok(0));
    assert!(
        names
            .define(&value("b"))
            .unwrap_err()
            .message()
            .contains("already")
    );
    assert_eq!(
        names.resolve(&value("c")).unwrap_err().help(),
        Some("did you mean `café`?")
    );
    assert!(
        names
            .define(&value("d"))
            .unwrap_err()
            .message()
            .contains("control")
    );
}

#[test]
fn the_clusters_own_name_is_a_name_too() {
    assert_eq!(file("").unwrap().name().unwrap(), "cluster");
    assert!(
        file("name = \"\\u001b[2J\"")
            .unwrap()
            .name()
            .unwrap_err()
            .message()
            .contains("control")
    );
}

#[test]
fn size_depth_and_counts_have_limits() {
    assert!(
        file(&"#".repeat(8 << 20))
            .unwrap_err()
            .message()
            .contains("8 MiB")
    );
    for depth in [17, 100_000] {
        assert!(file(&format!("a = {}{}", "[".repeat(depth), "]".repeat(depth))).is_err());
        assert!(file(&format!("{}a = 1", "a.".repeat(depth))).is_err());
    }
    let error = file("[[node]]\n[[node]]\n[[node]]")
        .unwrap()
        .root()
        .tables("node", 2)
        .unwrap_err();
    assert_eq!(error.line(), Some(4));
}
