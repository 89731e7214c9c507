//! The TTP/C compiler: what it works out, and what it refuses.

use ttp_frame::{Channel, FrameKind, Mode, RoundSlot};
use ttp_medl::cluster::{ClusterFile, Diagnostic, Time};
use ttp_medl::medl::Medl;
use ttp_medl::medl::compile::Schedule;

fn compile(text: &str) -> Result<Schedule, Diagnostic> {
    Schedule::compile(&ClusterFile::parse(
        "f.toml",
        &format!("protocol = 'ttp-c'\n{text}"),
    )?)
}

const FOUR: &str =
    "[[node]]\nname = 'a'\n[[node]]\nname = 'b'\n[[node]]\nname = 'c'\n[[node]]\nname = 'd'\n";

fn message(name: &str, sender: &str, bytes: u8, more: &str) -> String {
    format!("[[message]]\nname = '{name}'\nsender = '{sender}'\nbytes = {bytes}\n{more}\n")
}

#[test]
fn timeouts_follow_equations_8_to_10() {
    let schedule = compile(&format!(
        "round = '1 ms'\nslot_order = ['c']\n{FOUR}slot_length = '400 us'"
    ))
    .unwrap();
    // The slots of c, a, b and d have 40, 40, 40 and 80 macroticks.
    for (node, startup) in [80, 120, 40, 200].into_iter().enumerate() {
        let parameters = *Medl::new(schedule.image(node)).unwrap().parameters();
        let timeouts = [
            parameters.startup_timeout,
            parameters.listen_timeout,
            parameters.cold_start_timeout(),
        ];
        assert_eq!(
            timeouts.map(|timeout| timeout.get()),
            [startup, 400 + startup, 200 + startup]
        );
    }
}

#[test]
fn delay_corrections_follow_from_the_cables() {
    let schedule = compile(&format!(
        "{FOUR}position = ['100 m', '30 m']\nmicrotick = '10 ns'"
    ))
    .unwrap();
    let correction = |node, slot| {
        let entry = Medl::new(schedule.image(node))
            .unwrap()
            .entry(Mode::STARTUP, RoundSlot::new(slot).unwrap())
            .unwrap()
            .unwrap();
        Channel::BOTH.map(|channel| entry.delay_correction(channel).get())
    };
    // 500 ns and 150 ns, in the receiver's microticks.
    assert_eq!(
        [correction(3, 0), correction(0, 3), correction(0, 1)],
        [[50, 15], [20, 6], [0, 0]]
    );
}

#[test]
fn periodic_messages_are_spread_over_the_rounds() {
    let messages: String = (0..8)
        .map(|n| message(&format!("m{n}"), "a", 100, "period = '4.9 ms'"))
        .collect();
    let schedule = compile(&format!("round = '1 ms'\n{FOUR}{messages}")).unwrap();
    let own: Vec<_> = schedule
        .cycle(0)
        .iter()
        .step_by(4)
        .map(|frames| frames.data_bytes(Channel::One))
        .collect();
    assert_eq!(own, [200; 4]);
    assert!(
        schedule
            .worst_latencies()
            .iter()
            .all(|latency| (Time::from_millis(4)..Time::from_micros(4500)).contains(latency))
    );
}

#[test]
fn a_slot_without_data_has_an_i_frame_and_a_mode_of_n_frames_stays_joinable() {
    let messages = ["a", "b", "c"]
        .map(|node| message(node, node, 1, ""))
        .concat();
    let schedule = compile(&format!("mode = [{{ name = 'x', successors = 'n' }}, {{ name = 'n', frame = 'n' }}]\n{FOUR}{messages}")).unwrap();
    let kinds = |mode| {
        Vec::from_iter(
            schedule
                .cycle(mode)
                .iter()
                .map(|frames| frames.kind(Channel::Zero)),
        )
    };
    use FrameKind::*;
    assert_eq!([kinds(0), kinds(1)], [[X, X, X, I], [X, X, N, I]]);
}

#[test]
fn nodes_with_slow_messages_are_multiplexed_into_as_few_slots_as_fit() {
    let slow = |(n, period)| {
        format!("[[node]]\nname = 's{n}'\nmultiplexed = true\n")
            + &message(
                &format!("s{n}"),
                &format!("s{n}"),
                1,
                &format!("period = '{period} ms'"),
            )
    };
    let slow: String = [2, 4, 8, 8, 2].into_iter().enumerate().map(slow).collect();
    let schedule = compile(&format!("round = '1 ms'\n{FOUR}{slow}")).unwrap();
    assert_eq!(
        Vec::from_iter(
            schedule.timing().slots[4..]
                .iter()
                .map(|slot| slot.nodes.clone())
        ),
        [vec![4, 5, 6, 7], vec![8]]
    );
    let turns = |node| {
        schedule
            .cycle(0)
            .iter()
            .filter(|frames| frames.sender == Some(node))
            .count()
    };
    assert_eq!([4, 5, 6, 7].map(turns), [4, 2, 1, 1]);
}

#[test]
fn a_node_stores_only_the_messages_that_it_needs() {
    let schedule = compile(&format!(
        "{FOUR}{}",
        message("m", "a", 4, "receivers = ['c']")
    ))
    .unwrap();
    // An entry of four bytes has seven words, and the sender has two entries.
    assert_eq!(
        Vec::from_iter(schedule.areas().iter().map(|area| area.words())),
        [14, 0, 7, 0]
    );
}

#[test]
fn equal_input_gives_equal_bytes_and_any_change_gives_other_seeds() {
    let base = format!(
        "{FOUR}{}{}",
        message("m", "a", 4, ""),
        message("n", "a", 4, "")
    );
    assert_eq!(
        compile(&base).unwrap().outputs(),
        compile(&format!("# remark\n{base}")).unwrap().outputs()
    );
    let designs = [
        base.clone(),
        format!("name = 'other'\n{base}"),
        format!("round = '1 ms'\n{base}"),
        base.replacen("bytes = 4", "bytes = 3", 1),
        base.replace("'m'", "'z'"),
        base.replacen("name = 'b'", "name = 'b'\nmaster_clock = false", 1),
    ];
    let mut seeds: Vec<u32> = designs
        .iter()
        .flat_map(|text| compile(text).unwrap().seeds().map(|seed| seed.get()))
        .collect();
    seeds.sort_unstable();
    seeds.dedup();
    assert_eq!(seeds.len(), 2 * designs.len());
}

#[test]
fn the_nearest_value_in_a_message_works() {
    let big = message("m", "a", 200, "");
    // A file with VALUE in one line, the value that fails, and the reason.
    let cases = [
        (
            format!("round = 'VALUE'\n{FOUR}{big}"),
            "300 us",
            "not what the slots add up to",
        ),
        (
            format!("macrotick = '5 us'\nround = 'VALUE'\n{FOUR}"),
            "1001 us",
            "whole number of macroticks",
        ),
        (
            format!("round = '2 ms'\nprecision = 'VALUE'\n{FOUR}"),
            "1 us",
            "cannot hold",
        ),
        (
            format!("precision = 'VALUE'\n{FOUR}"),
            "13 us",
            "from 1 ns to 12.75 us",
        ),
        (
            format!("macrotick = '5 us'\ntopology = 'star'\nreceive_window = 'VALUE'\n{FOUR}"),
            "3 us",
            "too narrow",
        ),
        (
            format!("macrotick = '5 us'\nround = '1 ms'\nfree_running_macroticks = VALUE\n{FOUR}"),
            "9",
            "does not end within",
        ),
        (
            format!("{FOUR}slot_length = 'VALUE'"),
            "20 us",
            "too short for the slot",
        ),
        (
            format!(
                "{FOUR}{}",
                message("m", "a", 1, "period = 'VALUE'\ncopies = 2")
            ),
            "300 us",
            "too short a period",
        ),
        (
            format!("{FOUR}{big}[[message]]\nname = 'n'\nsender = 'a'\nbytes = VALUE"),
            "41",
            "does not fit",
        ),
        (
            format!("{FOUR}slot = 's'\nevery = VALUE"),
            "3",
            "power of two",
        ),
    ];
    for (text, value, reason) in cases {
        let error = compile(&text.replace("VALUE", value))
            .map(drop)
            .expect_err(reason);
        assert!(error.message().contains(reason), "{error}");
        assert_eq!(
            error.line(),
            text.lines()
                .position(|line| line.contains("VALUE"))
                .map(|line| line + 2),
            "{error}"
        );
        let nearest = error
            .help()
            .unwrap()
            .strip_prefix("the nearest value that works is ")
            .unwrap()
            .split(';')
            .next()
            .unwrap();
        assert!(compile(&text.replace("VALUE", nearest)).is_ok(), "{error}");
    }
}

#[test]
fn a_design_that_cannot_work_gets_its_reason() {
    let n_frames = |nodes: &str| {
        String::from_iter(nodes.chars().map(|n| {
            format!("[[node]]\nname = '{n}'\nframe = 'n'\n")
                + &message(&n.to_string(), &n.to_string(), 1, "")
        }))
    };
    let cases = [
        ("[[node]]\nname = 'a'".to_owned(), "needs two nodes"),
        (
            String::from_iter((0..65).map(|n| format!("[[node]]\nname = '{n}'\n"))),
            "room for 64",
        ),
        (format!("round = '50 ms'\n{FOUR}"), "at most 12.75 us"),
        (
            format!("macrotick = '1 us'\nprecision = '1 us'\n{FOUR}"),
            "below the macrotick",
        ),
        (
            format!("{FOUR}position = '6 km'"),
            "shorten that path by 880 m",
        ),
        (
            format!("{FOUR}slot = 's'\ncold_start = true"),
            "may cold start",
        ),
        (
            format!("[[node]]\nname = 'a'\n{}", n_frames("bc")),
            "cannot start",
        ),
        (
            format!("{FOUR}slot = false\n{}", message("m", "d", 1, "")),
            "no slot to send in",
        ),
        (
            format!("{FOUR}{}", message("m", "e", 1, "")),
            "no node named `e`",
        ),
        (
            format!(
                "channels = 1\n{FOUR}{}",
                message("m", "a", 1, "channel = 1")
            ),
            "must be 0",
        ),
        (format!("{FOUR}every = 2"), "for multiplexed nodes"),
        (format!("{FOUR}shadow_for = 'd'"), "needs a slot of its own"),
        (
            format!("unit = [{{ name = 'u', nodes = ['a'] }}]\n{FOUR}"),
            "two fail-silent nodes",
        ),
        (format!("start_of_frame = '012'\n{FOUR}"), "1 to 32 levels"),
        (
            format!("mode = [{{ name = 'x', immediate = 'x' }}]\n{FOUR}"),
            "not among",
        ),
        (
            FOUR.replace("\n[[", "\nmaster_clock = false\n[[") + "master_clock = false",
            "master clock",
        ),
        (
            format!("{FOUR}slot = 's'\nevery = 1\n[[node]]\nname = 'e'\nslot = 's'"),
            "more rounds than their one slot",
        ),
    ];
    for (text, reason) in cases {
        let error = compile(&text).unwrap_err();
        assert!(
            error.line().is_some() && error.to_string().contains(reason),
            "{error}"
        );
    }
}

#[test]
fn what_is_unwise_is_a_warning() {
    let warnings = |text: &str| {
        Vec::from_iter(compile(text).unwrap().warnings().iter().map(|warning| {
            warning
                .message()
                .split(' ')
                .take(4)
                .collect::<Vec<_>>()
                .join(" ")
        }))
    };
    assert_eq!(warnings(FOUR), [""; 0]);
    assert_eq!(
        warnings("node = [{ name = 'a' }, { name = 'b' }]"),
        ["the cluster cannot start", "only 2 slots have"]
    );
    assert_eq!(
        warnings(&format!(
            "mode = [{{ name = 'x' }}, {{ name = 'y', joinable = false }}]\n{FOUR}"
        )),
        ["mode `y` waives the", "mode `y` is no"]
    );
}

#[test]
fn a_long_round_holds_its_precision_with_more_corrections() {
    let nodes: String = (0..16)
        .map(|n| format!("[[node]]\nname = '{n}'\n"))
        .collect();
    let schedule = compile(&format!("round = '40 ms'\nresync_every = 4\n{nodes}")).unwrap();
    assert_eq!(
        schedule
            .timing()
            .slots
            .iter()
            .filter(|slot| slot.resynchronisation)
            .count(),
        4
    );
    // 4 × (50 ns + 2 × 100 ppm × 10 ms).
    assert_eq!(
        schedule.timing().achievable_precision,
        Time::from_nanos(8_200)
    );
}

#[test]
fn an_image_is_not_opened_with_the_other_polynomial() {
    use ttp_frame::{Crc24, Polynomial};
    let text =
        "protocol = 'ttp-c'\npolynomial = 'koopman'\nnode = [{ name = 'a' }, { name = 'b' }]";
    let schedule = Schedule::compile(&ClusterFile::parse("f.toml", text).unwrap()).unwrap();
    let open = |polynomial| Medl::with_crc(schedule.image(0), Crc24::new(polynomial)).err();
    assert_eq!(open(Polynomial::Koopman), None);
    assert_eq!(
        open(Polynomial::Normal),
        Some(ttp_medl::image::ImageError::Polynomial)
    );
}

#[test]
fn the_largest_cluster_compiles() {
    let nodes = (0..64).map(|n| format!("[[node]]\nname = '{n}'\n"));
    let messages = (0..5000).map(|m| {
        message(
            &format!("m{m}"),
            &(m % 64).to_string(),
            1 + (m % 7) as u8,
            &format!("period = '{} ms'", 60 << (m % 4)),
        )
    });
    let schedule = compile(&format!(
        "round = '15 ms'\n{}",
        String::from_iter(nodes.chain(messages))
    ))
    .unwrap();
    assert_eq!(
        (schedule.cycle(0).len(), schedule.outputs().len()),
        (2048, 65)
    );
}

#[test]
fn a_uart_s_frame_has_its_characters_its_idle_time_and_its_turn_round() {
    let uart = |more: &str| {
        compile(&format!(
            "bit_rate = '1 Mbit/s'\nline_code = 'uart'\n{more}\n{FOUR}"
        ))
    };
    // A cold start frame has 16 bytes. Idle time is one character, and the turn-round one bit.
    for (keys, micros) in [
        ("", 17 * 11 + 1),
        ("parity = 'none'", 17 * 10 + 1),
        ("parity = 'odd'\nstop_bits = 2", 17 * 12 + 1),
        ("idle_bits = 35\nturn_round = '20 us'", 16 * 11 + 35 + 20),
    ] {
        let schedule = uart(keys).unwrap();
        let (design, timing) = (schedule.design(), schedule.timing());
        assert_eq!(design.frame_duration(16), Time::from_micros(micros));
        let slot = &timing.slots[0];
        assert!(timing.time(slot.transmission_phase) > Time::from_micros(micros));
        assert!(timing.time(slot.action_time) >= Time::from_micros(11) + design.turn_round);
        assert!(timing.precision > Time::from_micros(4), "one bit of jitter");
    }
    for (keys, cause) in [
        ("line_code = 'mfm'\nparity = 'odd'", "`parity` is for"),
        ("line_code = ['uart', 'mfm']", "both channels"),
        ("line_code = 'uart'\nstart_of_frame = '01'", "no pattern"),
    ] {
        let error = compile(&format!("{keys}\n{FOUR}")).unwrap_err();
        assert!(error.message().contains(cause), "{error}");
    }
}

#[test]
fn a_slow_uart_leaves_table_b1_only_when_the_file_says_so() {
    for rate in [115_200, 230_400, 460_800, 921_600] {
        let text = format!("bit_rate = '{rate} bit/s'\nline_code = 'uart'\n{FOUR}");
        let schedule = compile(&format!("beyond_table_b1 = true\n{text}")).unwrap();
        assert!(schedule.timing().precision.secs() > 4.0 / f64::from(rate));
        assert!(Medl::new(schedule.observer_image()).is_ok());
        match compile(&text) {
            Ok(_) => assert!(rate > 400_000),
            Err(error) => {
                assert!(rate < 400_000 && error.help().unwrap().contains("beyond_table_b1"))
            }
        }
    }
    let fine = "beyond_table_b1 = true\nmacrotick = '50 us'";
    let error = compile(&format!("{fine}\n{FOUR}microtick = '1 ns'")).unwrap_err();
    assert!(error.message().contains("32,767"), "{error}");
}

#[test]
fn a_microtick_may_be_a_frequency_and_is_then_exact() {
    let ratio = |microtick: &str| {
        let schedule = compile(&format!("{FOUR}microtick = '{microtick}'"))?;
        Ok::<_, Diagnostic>(
            Medl::new(schedule.image(3))
                .unwrap()
                .parameters()
                .ratio
                .bits(),
        )
    };
    // 5 µs are 360 cycles of 72 MHz, and 73.728 of 14.7456 MHz.
    assert_eq!(ratio("72 MHz").unwrap(), 360 << 16);
    assert_eq!(ratio("14.7456 MHz").unwrap(), 4_831_838);
    assert_ne!(ratio("13.889 ns").unwrap(), 360 << 16);
    assert!(
        ratio("32 kHz")
            .unwrap_err()
            .message()
            .contains("1 MHz to 1 GHz")
    );
}
