//! Every machine against the calling convention, under sound rounds mixed with anything at all.

use proptest::prelude::*;
use ttp_a::diagnostic::{Alias, File, Identity, Request};
use ttp_a::uart::SoftUart;
use ttp_a::*;
use ttp_core::contract::Contract;

use crate::bench::*;

#[derive(Clone, Debug)]
pub(crate) enum Move {
    /// A timer event that late after the deadline.
    Wake(u64),
    /// The clock steps.
    Jump(i64),
    /// An event with any time, that long before the call.
    Wild(Event, i64),
    /// Characters with their distances from the one before.
    Play(Vec<(u64, Character)>),
}

fn any_character() -> impl Strategy<Value = Character> {
    (any::<u8>(), any::<bool>(), prop::bool::weighted(0.05))
        .prop_map(|(byte, bit, bad)| Character::from_bits(byte, bit).with_framing_error(bad))
}

pub(crate) fn any_move() -> impl Strategy<Value = Move> {
    let span = || (any::<i64>(), 0..64_u32).prop_map(|(span, shift)| span >> shift);
    let slots = || {
        prop::collection::vec(
            (
                prop_oneof![6 => Just(1600), 1 => 1150..3300_u64],
                prop_oneof![4 => any::<u8>().prop_map(data), 1 => any_character()],
            ),
            0..8,
        )
    };
    let round = |byte, parameter, slots: Vec<_>| {
        Move::Play(
            [
                vec![(4000, fireworks(byte)), (2133, data(parameter))],
                slots,
            ]
            .concat(),
        )
    };
    let request = |(file, record): (usize, u8)| {
        let request = Request::write(
            Alias::new(7).unwrap(),
            [
                File::PARAMETERS,
                File::RODLS,
                File::application(20).unwrap(),
            ][file],
            record,
            [record; 4],
        );
        Vec::from(request.encode().map(|byte| (1600, data(byte))))
    };
    prop_oneof![
        12 => Just(Move::Wake(0)),
        2 => span().prop_map(|late| Move::Wake(late.unsigned_abs() >> 8)),
        1 => span().prop_map(Move::Jump),
        2 => (any_character(), span()).prop_map(|(character, age)| Move::Wild(Event::Character { character, start: Instant::ZERO }, age)),
        2 => (any::<bool>(), span()).prop_map(|(high, age)| Move::Wild(Event::Edge { level: high.into(), at: Instant::ZERO }, age)),
        1 => Just(Move::Wild(Event::Untimed, 0)),
        2 => Just(Move::Play(vec![(1600, Character::SYNC); 3])),
        3 => (0..4_u8, slots()).prop_map(move |(byte, slots)| round(byte, 0, slots)),
        1 => (0..3_usize, 0..10_u8).prop_map(move |which| round(0xFC, 7, request(which))),
        2 => Just(Move::Play(vec![(5000, data(0)), (1195, fireworks(1)), (1159, fireworks(2))])),
    ]
}

/// Plays `moves`. A machine gets each character both as edges and whole, and takes what it wants.
fn exercise<M: Machine>(
    machine: M,
    moves: &[Move],
    wrap: impl for<'i> Fn(&'i Event) -> M::Event<'i>,
) -> Result<(), TestCaseError> {
    let (mut contract, mut now) = (Contract::new(machine), Instant::ZERO);
    let call = |contract: &mut Contract<M>, now: Instant, event: Event| {
        contract
            .handle(now, &event, &wrap)
            .map(drop)
            .map_err(|breach| TestCaseError::fail(format!("{breach} at {now:?} on {event:?}")))
    };
    for next in moves {
        match *next {
            Move::Wake(late) => {
                now = contract.machine().deadline().unwrap_or(now) + Ticks::new(late);
                call(&mut contract, now, Event::Timer)?;
            }
            Move::Jump(by) => now = now.offset_by(by >> 2),
            Move::Wild(Event::Edge { level, .. }, age) => call(
                &mut contract,
                now,
                Event::Edge {
                    level,
                    at: now.offset_by(age),
                },
            )?,
            Move::Wild(Event::Character { character, .. }, age) => {
                call(
                    &mut contract,
                    now,
                    Event::Character {
                        character,
                        start: now.offset_by(age),
                    },
                )?;
            }
            Move::Wild(event, _) => call(&mut contract, now, event)?,
            Move::Play(ref characters) => {
                let mut start = now;
                for &(gap, character) in characters {
                    start += Ticks::new(gap);
                    let edges =
                        waveform(0.0, 100.0, &cells(character))
                            .into_iter()
                            .map(|(at, level)| {
                                (
                                    at,
                                    Event::Edge {
                                        level,
                                        at: start + Ticks::new(at),
                                    },
                                )
                            });
                    for (at, event) in
                        edges.chain([(RECEIVE, Event::Character { character, start })])
                    {
                        now = start + Ticks::new(at);
                        for _ in 0..4 {
                            if let Some(deadline) = contract
                                .machine()
                                .deadline()
                                .filter(|deadline| *deadline <= now)
                            {
                                call(&mut contract, deadline, Event::Timer)?;
                            }
                        }
                        call(&mut contract, now, event)?;
                    }
                }
            }
        }
        contract
            .probe(now)
            .map_err(|breach| TestCaseError::fail(format!("{breach} in a probe at {now:?}")))?;
    }
    Ok(())
}

fn clusters() -> [Cluster; 3] {
    let body = r#"
        round = "50 ms"
        message = [{ name = "a", sender = "master" }, { name = "b", sender = "slave", bytes = 2, redundant = true }, { name = "c", sender = "other", receivers = "slave" }]
        mode = [{ name = "all" }, { name = "none", messages = [] }]
        [[node]]
        name = "master"
        role = "master"
        [[node]]
        name = "other"
        [[node]]
        name = "slave"
    "#;
    let shadow = "[[node]]\nname = 'shadow'\nrole = 'shadow'";
    [
        Cluster::new(&format!(
            "{body}alias = 7\n[[node]]\nname = 'new'\nphysical_name = 1"
        )),
        Cluster::new(&format!(
            "echo = 'required'\ncheck_rodls = true\n{body}alias = 7\noscillator = 'rc'\n{shadow}"
        )),
        Cluster::new(&format!("profile = 'compact'\n{body}{shadow}")),
    ]
}

fn master(cluster: Cluster) -> Master<'static> {
    cluster.master_on("master", Bus::First, cluster.area("master"), 0)
}

proptest! {
    #![proptest_config(cases(150))]

    #[test]
    fn a_slave_keeps_the_contract(kind in 0..3_usize, moves in prop::collection::vec(any_move(), 0..50)) {
        exercise(clusters()[kind].slave("slave"), &moves, |event| *event)?;
    }

    #[test]
    fn a_diagnostic_slave_keeps_the_contract(kind in 0..2_usize, moves in prop::collection::vec(any_move(), 0..50)) {
        let slave: DiagnosticSlave = DiagnosticSlave::new(clusters()[kind].config("slave", Bus::First), Identity::new(2)).unwrap();
        exercise(slave, &moves, |event| *event)?;
    }

    #[test]
    fn a_master_keeps_the_contract(kind in 0..3_usize, calm in 0..30_usize, moves in prop::collection::vec(any_move(), 0..50)) {
        exercise(master(clusters()[kind]), &[vec![Move::Wake(0); calm], moves].concat(), |event| *event)?;
    }

    #[test]
    fn nodes_on_pins_keep_the_contract(kind in 0..3_usize, moves in prop::collection::vec(any_move(), 0..50)) {
        let cluster = clusters()[kind];
        exercise(SoftUart::new(cluster.slave("slave")), &moves, |event| *event)?;
        exercise(SoftUart::new(master(cluster)), &moves, |event| *event)?;
        exercise(SoftUart::queued(cluster.slave("slave")), &moves, |event| *event)?;
        exercise(SoftUart::queued(master(cluster)), &moves, |event| *event)?;
    }

    #[test]
    fn a_replicated_node_keeps_the_contract(kind in 0..3_usize, moves in prop::collection::vec(any_move(), 0..50)) {
        let cluster = clusters()[kind];
        let on_second_bus = |event: &Event| (*event != Event::Timer).then_some((Bus::Second, *event));
        exercise(Replicated::new(master(cluster), master(cluster)), &moves, on_second_bus)?;
    }
}
