//! Random telegrams with right CRCs, at random times, under the contract suite.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use safe_link_layer::*;

use crate::peer::*;

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(57), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_contract_holds_and_data_is_delivered_in_order(
        level in prop::sample::select(vec![SafetyLevel::Sl2, SafetyLevel::Sl4]),
        dual_bus: bool,
        moves in prop::collection::vec((0..12_u8, any::<u8>(), -50_000..300_000_i64), 1..40),
    ) {
        let mut bench = Bench::new(level, Settings::new().with_dual_bus(dual_bus)).reach(State::Data);
        let mut history = vec![vec![]];
        let mut delivered = vec![];
        let mut count = 0;
        for (choice, byte, pause) in moves {
            bench.now = bench.now.offset_by(pause);
            let bus = if dual_bus && byte % 2 == 1 { Bus::B } else { Bus::A };
            let bytes = match choice {
                0..=6 => {
                    count += 1;
                    bench.make(9, &[count])
                }
                7 => bench.make(byte % 0x20, &[byte; 12][..usize::from(byte % 13)]),
                8 => vec![byte; byte.into()],
                9 => {
                    bench.connect();
                    continue;
                }
                _ => history[usize::from(byte) % history.len()].clone(),
            };
            let seen = bench.on(bus, &bytes);
            delivered.extend(seen.delivered.into_iter().filter(|data| data.len() == 1 && choice != 7));
            history.extend((choice < 7).then_some(bytes));
        }
        let expected: Vec<_> = (1..=delivered.len() as u8).map(|n| vec![n]).collect();
        prop_assert_eq!(delivered, expected);
    }
}
