//! Random events and commands, at random times, under the contract suite.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use safe_time_layer::*;

use crate::bench::*;

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(56), failure_persistence: None, ..Default::default() })]

    #[test]
    fn the_contract_holds_and_only_timely_data_on_a_running_channel_is_delivered(
        role in 0..4_usize,
        reference: bool,
        moves in prop::collection::vec((0..16_u8, -20..70_i32, -100..700_i64), 1..60),
    ) {
        let level = SafetyLevel::Sl4;
        let channels = [Channel::master(level), Channel::slave(level), Channel::multicast_sender(), Channel::multicast_receiver()];
        let mut bench = if reference {
            Bench { offset: 0, ..Bench::with(Config::reference_clock(RATE), &channels[role..=role]) }
        } else {
            Bench::new(&channels[role..=role]).synchronised()
        };
        for (choice, age, pause) in moves {
            bench.now = bench.now.saturating_add_signed(pause);
            let (was_isolated, was_running) = (bench.clock().is_isolated(), bench.state() == ChannelState::Running);
            let (at, number) = (bench.at(), age.unsigned_abs() % 4);
            let seen = match choice {
                0 => bench.connect(FIRST).unwrap_or_default(),
                1 => bench.establish(FIRST),
                2 => bench.aged(0xA2, b"", age),
                3 => bench.aged(0xA3, b"", age),
                4 => bench.receive(0xA4, &words(20, 0)),
                5 | 6 => bench.aged(if role < 2 { 0x89 } else { 0x8D }, b"x", age),
                7 => bench.send(b"x").unwrap_or_default(),
                8 => bench.disconnect(DisconnectType::NonFinal, b"").unwrap_or_default(),
                9 => bench.aged((age * 7) as u8, b"", 0),
                10 | 11 => bench.event(&[], |_| Event::SyncSent { number, at }),
                _ => bench.sync_after(1),
            };
            prop_assert!(!was_isolated || seen == Seen::default());
            if !seen.delivered.is_empty() {
                prop_assert!(was_running && (choice == 9 || (-9..54).contains(&age)));
            }
        }
    }
}
