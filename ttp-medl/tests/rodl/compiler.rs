//! What the compiler makes of a sound file.

use std::time::Duration;

use ttp_medl::rodl::compile::{Design, Usage};
use ttp_medl::rodl::*;

use crate::*;

fn one_sender(head: &str, oscillator: &str, bytes: u8) -> Design {
    let nodes = format!(
        "node = [{{ name = 'm', role = 'master' }}, {{ name = 's', oscillator = '{oscillator}' }}]"
    );
    compile(&format!("protocol = 'ttp-a'\n{head}\n{nodes}\nmessage = [{{ name = 'v', sender = 's', bytes = {bytes} }}]")).unwrap()
}

fn resyncs(design: &Design) -> Vec<usize> {
    let slots = design.round(0, Bus::First);
    (0..slots.len())
        .filter(|slot| slots[*slot] == Usage::Resync)
        .collect()
}

#[test]
fn a_master_alone_is_a_cluster() {
    let design = compile("protocol = 'ttp-a'\n[[node]]\nname = 'm'\nrole = 'master'").unwrap();
    // 4/3 slot to the parameter byte, and two more to the next round.
    assert_eq!(
        (design.timing().bit_rate(), design.timing().period()),
        (10_000, Duration::from_micros(5340))
    );
}

#[test]
fn each_node_gets_its_own_view_of_the_round() {
    let design = compile(ENGINE).unwrap();
    let rodls = |node| {
        design
            .schedule(node)
            .attachment(Bus::First)
            .unwrap()
            .rodls()
            .to_vec()
    };
    let (own, fan) = (Port::new(0, 0, 2), Port::new(1, 0, 1));
    let slots = [
        Slot::IDLE,
        Slot::IDLE,
        Slot::send(own, 0),
        Slot::send(own, 1),
        Slot::IDLE,
        Slot::receive(fan, 0).by_master(),
        Slot::SIGNATURE,
    ];
    assert_eq!(
        rodls(3),
        [&[round(0, 7)][..], &slots.map(Slot::record)].concat()
    );
    assert_eq!(rodls(0), rodls(1), "a shadow sends the master's messages");
    assert_eq!(
        [0, 1, 2].map(|node| design.rank(node, Bus::First)),
        [Some(Rank::new(0, 2)), Some(Rank::new(1, 2)), None]
    );
}

#[test]
fn the_standard_profile_has_the_papers_times() {
    let timing = *compile(ENGINE).unwrap().timing();
    assert_eq!(
        (timing.slot(), timing.bit_cells(11)),
        (Duration::from_micros(1600), Duration::from_micros(1100))
    );
    assert_eq!(timing.fireworks_gap(), Duration::from_nanos(2_133_333));
    assert!(timing.round(7) - timing.slot_start(6) > timing.slot() * 5 / 3);
    assert!(
        timing.takeover(Rank::new(1, 2)) > timing.takeover(Rank::new(0, 2))
            && timing.takeover(Rank::new(0, 2)) > 2 * timing.period()
    );
}

#[test]
fn the_chapter_s_parameters_give_its_round_of_about_13_ms() {
    let timing = *compile(include_str!("../../../examples/door-switches.toml"))
        .unwrap()
        .timing();
    // Window: 5 + 3 × 4 + 2.64 µs. Slot: 1100 + window + 50 µs.
    assert_eq!(
        (timing.window(), timing.slot()),
        (
            Duration::from_nanos(19_640),
            Duration::from_nanos(1_169_640)
        )
    );
    assert_eq!(timing.period(), Duration::from_micros(13_050));
    assert!(80.0 / (timing.period().as_secs_f64() * 10_000.0) > 0.6);
}

#[test]
fn every_parameter_lengthens_a_compact_slot() {
    let slot = |key: &str| {
        one_sender(&format!("profile = 'compact'\n{key}"), "crystal", 10)
            .timing()
            .slot()
    };
    for key in [
        "bit_rate = '9600 bit/s'",
        "drift_ppm = 200",
        "interrupt_latency = '6 us'",
        "granularity = '2 us'",
        "processing = '60 us'",
    ] {
        assert!(slot(key) > slot(""), "{key}");
    }
}

#[test]
fn resynchronisation_bytes_go_only_where_rc_slaves_need_them() {
    assert_eq!(resyncs(&one_sender("", "crystal", 62)), []);
    assert_eq!(resyncs(&one_sender("", "rc", 6)), []);
    let places = resyncs(&one_sender("", "rc", 62));
    assert!(
        places[0] < 20
            && places
                .windows(2)
                .all(|pair| (6..20).contains(&(pair[1] - pair[0]))),
        "{places:?}"
    );
    assert!(resyncs(&one_sender("ramp_ppm_per_s = 10_000", "rc", 62)).len() < places.len());
    assert!(resyncs(&one_sender("bit_rate = '4800 bit/s'", "rc", 62)).len() > places.len());
}

#[test]
fn a_master_s_own_message_serves_to_resynchronise_on() {
    let text = |sender| {
        let messages: String = (0..12)
            .map(|n| {
                format!(
                    "[[message]]\nname = 'v{n}'\nsender = '{}'\nbytes = 2\n",
                    if n % 3 == 2 { sender } else { "s" }
                )
            })
            .collect();
        format!(
            "protocol = 'ttp-a'\nnode = [{{ name = 'm', role = 'master' }}, {{ name = 's', oscillator = 'rc' }}]\n{messages}"
        )
    };
    assert_eq!(resyncs(&compile(&text("m")).unwrap()), []);
    assert_ne!(resyncs(&compile(&text("s")).unwrap()), []);
}

#[test]
fn mode_names_skip_the_sync_byte() {
    let modes: String = (0..125)
        .map(|mode| format!("[[mode]]\nname = 'm{mode}'\n"))
        .collect();
    let design = compile(&format!(
        "protocol = 'ttp-a'\nnode = [{{ name = 'm', role = 'master' }}]\n{modes}"
    ))
    .unwrap();
    let names: Vec<u8> = Rodl::all(design.schedule(0).attachment(Bus::First).unwrap().rodls())
        .map(|rodl| rodl.name)
        .collect();
    assert_eq!(
        names,
        Vec::from_iter((0..126).filter(|name| *name != 0x7E >> 1))
    );
}

#[test]
fn a_slave_with_a_physical_name_gets_everything_from_the_master() {
    let design = compile(include_str!("../../../examples/seat-climate.toml")).unwrap();
    let seat = design.schedule(1);
    assert_eq!(
        (seat.alias(), seat.attachment(Bus::First).unwrap().rodls()),
        (None, &[][..])
    );
    assert_eq!(
        design.port(1, 0),
        design.port(2, 1),
        "equal firmware has equal ports"
    );
    let setups: Vec<_> = design
        .schedule(0)
        .attachment(Bus::First)
        .unwrap()
        .setups()
        .collect();
    assert_eq!(
        setups
            .iter()
            .map(|setup| (setup.physical_name & 0xFFFF, setup.alias))
            .collect::<Vec<_>>(),
        [(0x0A11, 1), (0x0B07, 2)]
    );
    assert_eq!(
        setups[0].parameters,
        [(-12_i32).to_be_bytes(), 1003_i32.to_be_bytes()]
    );
}

#[test]
fn what_is_unwise_gets_a_warning() {
    let text = ENGINE
        .replace("echo =", "#")
        .replace("sender = \"coolant_b\"", "sender = \"coolant_a\"")
        .replace(
            "[sim]",
            "[[mode]]\nname = 'x'\nmessages = ['coolant_a', 'coolant_b', 'fan_speed']\n[sim]",
        );
    let warnings: Vec<_> = compile(&text)
        .unwrap()
        .warnings()
        .iter()
        .map(|warning| warning.message().to_owned())
        .collect();
    assert_eq!(
        warnings,
        [
            "a master whose receiver fails will take the bus from a sound one, and keep it",
            "two inputs come from one node, and fail together",
            "this message is in no mode, and is never sent"
        ]
    );
}
