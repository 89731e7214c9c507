//! `decode --hex`.

use serde_json::{Value, json};

use crate::*;

#[test]
fn every_vector_is_explained() {
    let vectors: Vec<Value> = serde_json::from_slice(
        &std::fs::read(repository().join("ttp-frame/tests/vectors.json")).unwrap(),
    )
    .unwrap();
    for vector in vectors {
        let text = |key: &str| vector[key].as_str().unwrap();
        let run = ttp(&[
            "decode",
            "--hex",
            text("frame"),
            "--seed",
            &vector["seed"].to_string(),
            "--c-state",
            text("c_state_hex"),
            "--json",
        ]);
        let decoded = run.json();
        assert_eq!((run.status, &decoded["crc_ok"]), (0, &json!(true)));
        for key in ["kind", "mode_request", "data"] {
            assert_eq!(decoded[key], vector[key]);
        }
        assert_eq!(
            decoded.get("c_state"),
            (text("kind") != "n").then_some(&vector["c_state"])
        );
    }
}

#[test]
fn hex_may_have_spaces_colons_or_0x() {
    for hex in [
        "02a1ef8a0e",
        "02 A1 EF 8A 0E",
        "02:a1:ef:8a:0e",
        "0x02A1EF8A0E",
        "0x02, 0xa1, 0xef, 0x8a, 0x0e",
        "0x2 0xa1 0xef 0x8a 0xe",
        "0x020xa10XEF0x8a0x0e",
    ] {
        let run = ttp(&[
            "decode",
            "--hex",
            hex,
            "--seed",
            "0x33333C",
            "--c-state",
            "7756 9380 0002 0404 0008 1c20",
            "--json",
        ]);
        assert_eq!(run.json()["crc_ok"], true, "{hex}");
    }
}

#[test]
fn the_status_tells_a_bad_crc_from_unusable_input() {
    let cold_start = "0144cb0008000000000001000064f6b9";
    let cases: [(&[&str], i32, &str); 9] = [
        (&["--hex", cold_start, "--seed", "1"], 1, "WRONG"),
        (
            &["--hex", cold_start, "--seed", "3956695", "--koopman"],
            1,
            "WRONG",
        ),
        (&["--hex", "02a1ef8a0e", "--seed", "1"], 0, "give --c-state"),
        (&["--hex", cold_start], 2, "--seed is needed"),
        (&["--hex", cold_start, "--seed", "0x1000000"], 2, "24 bits"),
        (
            &["--hex", cold_start, "--seed", "1", "--sap", "1"],
            2,
            "--protocol safe-time",
        ),
        (
            &["--hex", "0144", "--seed", "1"],
            2,
            "no such frame has 2 bytes",
        ),
        (&["--hex", "014", "--seed", "1"], 2, "odd number"),
        (
            &["--hex", "02a1ef8a0e", "--seed", "1", "--c-state", "00"],
            2,
            "12 bytes",
        ),
    ];
    for (arguments, status, text) in cases {
        let run = ttp(&[&["decode"], arguments].concat());
        assert!(
            run.status == status && (run.out + &run.err).contains(text),
            "{arguments:?}"
        );
    }
}

#[test]
fn a_railway_telegram_is_explained_through_both_layers() {
    // The worked example of SUBSET-057 6.2.1.6.
    let telegram = "03 00 00 A1 2C 30 01 00 03 00 00 2C 30 01 00 43 E8 64 01 6F 1B 3E EC 4B E5";
    let decode = |sender| {
        ttp(&[
            "decode",
            "--protocol",
            "Safe-Time",
            "--hex",
            telegram,
            "--sender",
            sender,
            "--receiver",
            "127",
            "--sap",
            "0x20",
            "--json",
        ])
    };
    let decoded = decode("1").json();
    assert_eq!(
        (
            &decoded["crc_ok"],
            &decoded["fields"]["safetime.reference_time"]
        ),
        (&json!(true), &json!(23_390_275))
    );
    assert!(decode("127").status == 2 && decode("300").err.contains("from 0 to 126"));
    assert_eq!(
        (decode("2").status, &decode("2").json()["crc_ok"]),
        (1, &json!(false))
    );
}
