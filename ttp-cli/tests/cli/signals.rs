//! `ttp import` and `ttp decode --message`.

use serde_json::json;

use crate::*;

/// Imports `dbc`, and leaves the result in `out.toml`.
fn import(dbc: impl AsRef<[u8]>) -> (tempfile::TempDir, Run) {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(directory.path().join("in.dbc"), dbc).unwrap();
    let run = ttp_in(directory.path(), &["import", "in.dbc"]);
    std::fs::write(directory.path().join("out.toml"), &run.out).unwrap();
    (directory, run)
}

fn runs(directory: &tempfile::TempDir) {
    let run = ttp_in(directory.path(), &["sim", "out.toml", "--json"]);
    assert_eq!(run.status, 0, "{}", run.err);
    let report = run.json();
    let messages = report["messages"].as_array().unwrap();
    assert!(
        messages
            .iter()
            .all(|message| message["delivered"].as_u64() > Some(0))
    );
}

fn body() -> String {
    std::fs::read_to_string(repository().join("examples/body.dbc")).unwrap()
}

#[test]
fn an_imported_file_runs_and_decodes() {
    let (directory, run) = import(body());
    runs(&directory);
    for part in [
        "# The engine's control unit.\n[[node]]\nname = \"Engine\"",
        "receivers = [\"Dashboard\", \"Gearbox\"]",
        "period = \"20 ms\"",
        "TimeSinceTheLastStartOfTheEngineMotor",
        r#"description = "At the crankshaft.\nNegative while the engine \"brakes\".""#,
        "initial = \"not available\"",
    ] {
        assert!(run.out.contains(part), "{part}");
    }
    let decode = |message, hex| {
        ttp_in(
            directory.path(),
            &[
                "decode",
                "--cluster",
                "out.toml",
                "--message",
                message,
                "--hex",
                hex,
                "--json",
            ],
        )
    };
    let signals = &decode("EngineStatus", "401f82f9c0f40100").json()["signals"];
    let values = ["Speed", "Coolant", "Torque", "Vacuum"].map(|name| &signals[name]["value"]);
    assert_eq!(values, [2000.0, 90.0, -50.0, -50.0]);
    let lever = json!({"raw": 7, "value": 7, "unit": null, "label": "reserved", "in_range": true});
    assert_eq!(decode("Gear", "0700").json()["signals"]["Lever"], lever);
    assert_eq!(
        decode("Cells_m1", "01fb00").json()["signals"]["Temperature"]["value"],
        -5
    );
    for (message, hex, cause) in [
        ("Gear", "07", "has 2 bytes, not 1"),
        ("Gaer", "0700", "did you mean `Gear`?"),
    ] {
        let run = decode(message, hex);
        assert!(run.status == 2 && run.err.contains(cause), "{}", run.err);
    }
}

#[test]
fn encodings_and_line_ends_make_no_difference() {
    let (text, expected) = (body().replace('\n', "\r\n"), import(body()).1.out);
    let legacy = Vec::from_iter(text.chars().map(|c| c as u8));
    let wide = Vec::from_iter(
        format!("\u{feff}{text}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes),
    );
    for bytes in [
        legacy,
        wide,
        format!("\u{feff}{}", text.trim_end()).into_bytes(),
    ] {
        assert_eq!(import(bytes).1.out, expected);
    }
    let (directory, guessed) = import(b"BO_ 1 A: 1 N\nCM_ \"\xB3\xB5\";");
    assert!(guessed.out.starts_with("# ³µ") && guessed.err.contains("--encoding"));
    let told = ttp_in(directory.path(), &["import", "in.dbc", "--encoding", "GBK"]);
    assert!(told.out.starts_with("# 车"));
}

#[test]
fn nothing_is_dropped_silently() {
    let (directory, run) = import(
        r#"BU_: A
BO_ 1 Twin: 1 A
 SG_ Long : 0|12@1+ (0,0) [0|5000] "" Stranger
 SG_ Over : 4|4@1+ (1,0) [0|0] ""
 SG_ Wide : 16|65@1+ (1,0) [0|0] "" A
BO_ 2 Twin: 8 A
 SG_ Outer M : 0|4@1+ (1,0) [0|0] "" A Stranger
 SG_ Inner m1M : 4|4@1+ (1,0) [0|0] "" A
BO_ 3 Huge: 1785 A
BO_ 4 Empty: 0 Vector__XXX
BO_ 3221225472 VECTOR__INDEPENDENT_SIG_MSG: 0 Vector__XXX
 SG_ Loose : 0|1@1+ (1,0) [0|0] "" Vector__XXX
BO_TX_BU_ 1 : A,Deputy;
CM_ BO_ 1 "a 5" wheel";
CM_ SG_ 9 Ghost "of nothing";
CM_ BO_ 2
  "kept; BO_ 5 Fake: 1 A";
SGTYPE_ Odd : 8@1+ (1,0) [0|0] "" 0, Table;
BA_ "GenMsgSendType" BO_ 1 0;
BA_ "GenSigStartValue" SG_ 2 Outer 16;
VAL_ 2 Outer 16 "beyond";
"#,
    );
    for word in [
        "Twin to Twin_2",
        "taken as 1: Twin.Long",
        "max 5000",
        "Twin.Over",
        "Twin.Wide",
        "Twin_2.Inner",
        "Huge",
        "one byte: Empty",
        "sends: Empty",
        "100 ms: Twin",
        "Loose",
        "Deputy",
        "line 14",
        "Ghost",
        "line 18",
        "GenMsgSendType",
        "Outer (16)",
        "Outer = 16",
        "added: Stranger",
        "signals: Twin",
    ] {
        assert!(run.err.contains(word), "{word}: {}", run.err);
    }
    assert!(run.out.contains("description = \"kept; BO_ 5 Fake: 1 A\""));
    runs(&directory);
}

#[test]
fn a_matrix_too_busy_for_the_bus_is_slowed_down() {
    let message = |id| {
        format!(
            "BO_ {id} M{id}: 64 N{}\nBA_ \"GenMsgCycleTime\" BO_ {id} 1;\n",
            id % 8
        )
    };
    let (directory, run) = import(String::from_iter((0..100).map(message)));
    assert!(
        run.err.contains("to fit the schedule: M0, M1,"),
        "{}",
        run.err
    );
    runs(&directory);
}

#[test]
fn what_cannot_be_imported_is_refused_with_the_cause() {
    let crowd = String::from_iter((0..65).map(|id| format!("BO_ {id} M{id}: 1 N{id}\n")));
    for (dbc, cause) in [
        ("", "has no messages"),
        (
            "BO_ 1 A: 8 N\n SG_ S : 0|8@2+ (1,0) [0|0] \"\" N",
            "in.dbc:2: cannot read",
        ),
        (&crowd, "65 nodes send"),
    ] {
        let run = import(dbc).1;
        assert!(
            run.status == 2 && run.out.is_empty() && run.err.contains(cause),
            "{}",
            run.err
        );
    }
}
