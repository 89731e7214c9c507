//! The keys, and the names and ranges that generated code makes of them.

use serde_json::{Value, json};
use ttp_sim::signals::decode;

use crate::*;

#[test]
fn every_protocol_reads_the_same_signals() {
    for head in CLUSTERS {
        let cluster = load(&[head, CABIN].concat()).unwrap();
        let layout = &cluster.layouts()[0];
        // (1013.25 - 200) / 0.25 = CB5h.
        assert_eq!(layout.initial(), [0xB5, 0x0C]);
        assert_eq!(
            Value::from(decode(layout, &[0xB5, 0x3C])),
            json!({
                "pressure": {"raw": 3253, "value": 1013.25, "unit": "hPa", "label": null, "in_range": true},
                "door_open": {"raw": 1, "value": true, "unit": null, "label": null, "in_range": true},
                "phase": {"raw": 1, "value": 1, "unit": null, "label": "climb", "in_range": true},
            })
        );
    }
}

#[test]
fn signals_follow_each_other_in_either_byte_order() {
    let cluster = with_signals(
        "{ name = 'a', bits = 12, byte_order = 'big', initial = 0xABC },
         { name = 'b', type = 'bool', initial = true },
         { name = 'c', type = 'signed', bits = 10, initial = -2 },
         { name = 'd', type = 'f32', byte_order = 'big', initial = 1.5 },
         { name = 'e', type = 'u64', initial = 0x7FFF_FFFF_FFFF_FFFE },
         { name = 'f', bits = 4, min = 3 }",
    );
    let bytes = hex::encode(cluster.unwrap().layouts()[0].initial());
    assert_eq!(bytes, "abc8fe033fc00000feffffffffffff7f03");
}

#[test]
fn what_does_not_fit_is_refused_with_its_line() {
    for (keys, cause) in [
        ("bits = 4, start = 7", "`b` overlaps `a` in bit 7"),
        (
            "bits = 9, start = 0, byte_order = 'big'",
            "`b` overlaps `a` in bit 0",
        ),
        ("bits = 9, start = 1912", "`b` needs 241 bytes"),
        ("bits = 65", "from 1 to 64"),
        ("type = 'f32', bits = 16", "must be 32"),
        ("unit = 'm'", "`bits` is missing"),
        ("bits = 2, values = { x = 4 }", "4 does not fit into 2 bits"),
        ("bits = 2, values = { x = 1, y = 1 }", "already named `x`"),
        ("bits = 8, scale = 0.5, max = 128", "`max` does not fit"),
        ("bits = 8, min = -1", "`min` does not fit"),
        ("bits = 8, scale = 10, min = 1, max = 9", "no value"),
        (
            "bits = 8, max = 100, initial = 101",
            "from 0 to 100, not 101",
        ),
        ("type = 'f32', initial = 1e39", "not 1e39"),
        (
            "bits = 2, values = { x = 1 }, initial = 'y'",
            "no value named `y`",
        ),
        ("bits = 8, scale = 0", "cannot be 0"),
        ("type = 'bool', scale = 2", "has no `scale`"),
        (
            "bits = 8, identifier = 'two words'",
            "cannot be an identifier",
        ),
        ("bits = 8, identifier = 'to_bytes'", "is taken"),
    ] {
        let signals = format!("{{ name = 'a', bits = 8 }},\n{{ name = 'b', {keys} }}");
        let error = with_signals(&signals).unwrap_err();
        assert!(
            error.message().contains(cause) && error.line() == Some(9),
            "{error}"
        );
    }
    let short = load(&[CLUSTERS[0], "bytes = 1\n", CABIN].concat()).unwrap_err();
    assert_eq!(
        short.message(),
        "`pressure` needs 2 bytes, and the message has 1"
    );
    let typed = load(&[CLUSTERS[1], "type = 'text'\n", CABIN].concat()).unwrap_err();
    assert!(typed.message().contains("`free`"));
}

#[test]
fn the_seeds_change_with_the_layout_and_with_nothing_else() {
    let seeds = |signals: &str| {
        load(&[CLUSTERS[0], signals].concat())
            .unwrap()
            .plan()
            .details["seeds"]
            .clone()
    };
    assert_ne!(seeds(CABIN), seeds("bytes = 2"));
    for (old, new, changes) in [
        ("bits = 12", "bits = 12, start = 1", true),
        ("0.25", "0.5", true),
        ("200", "201", true),
        ("climb = 1", "climb = 3", true),
        ("door_open", "door_shut", true),
        ("bits = 3", "bits = 2", true),
        ("1013.25", "900", false),
        (
            "unit = 'hPa'",
            "description = 'x', max = 1100, identifier = 'p'",
            false,
        ),
    ] {
        assert_eq!(
            seeds(CABIN) != seeds(&CABIN.replace(old, new)),
            changes,
            "{new}"
        );
    }
}

#[test]
fn a_collision_is_warned_of_until_the_file_chooses() {
    for head in CLUSTERS {
        let sap = if head.contains("sap") {
            "sap = 0x28"
        } else {
            ""
        };
        let with = |key: &str| {
            load(&format!(
                "{head}bytes = 1\n[[message]]\nname = 'Cabin'\nsender = 'a'\nbytes = 2\n{sap}\n{key}"
            ))
        };
        let collisions = |cluster: &dyn Cluster| {
            let warnings = cluster.plan().warnings.into_iter();
            Vec::from_iter(warnings.filter(|warning| warning.message().contains("generated code")))
        };
        let cluster = with("").unwrap();
        assert_eq!(
            collisions(&*cluster)[0].message(),
            "`Cabin` becomes `CABIN_2` in generated code, since `CABIN` stands for `cabin`"
        );
        assert!(source(&*cluster).contains("pub const CABIN_2:"));
        let cluster = with("identifier = 'rear_cabin'").unwrap();
        assert!(
            collisions(&*cluster).is_empty() && source(&*cluster).contains("pub const REAR_CABIN:")
        );
    }
}

#[test]
fn an_analog_range_is_generated_as_it_is_or_with_a_warning() {
    for (range, ends, unit, warned) in [
        ("[-40, 150.5]", "(-40000, 150500)", "thousandths", false),
        ("[0, 0.0025]", "(0, 2500)", "millionths", true),
        ("[-1e-7, 1.5e-7]", "(-100, 150)", "billionths", true),
        (
            "[5000, 5000.0025]",
            "(500000000, 500000250)",
            "hundred-thousandths",
            true,
        ),
        ("[0, 3.14159]", "(0, 3142)", "thousandths", true),
        ("[0, 3e6]", "(0, 300000000)", "hundredths", false),
    ] {
        let cluster = load(&format!(
            "{}type = 'standard-analog'\nrange = {range}",
            CLUSTERS[1]
        ))
        .unwrap();
        let source = source(&*cluster);
        assert!(source.contains(&format!("Range::new{ends}")), "{range}");
        assert!(source.contains(&format!("/// In {unit}.")), "{range}");
        assert_eq!(
            cluster.plan().warnings.len(),
            usize::from(warned),
            "{range}"
        );
    }
}
