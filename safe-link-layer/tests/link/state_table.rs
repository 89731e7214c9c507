//! Every cell of 5.5.1.5 and 5.5.1.7.

use safe_link_layer::State::*;
use safe_link_layer::*;

use crate::peer::*;

type Row = (
    &'static str,
    fn(&mut Bench) -> Seen,
    &'static [&'static str],
);

/// A cell: the telegram sent, what is delivered, and the new state if there is one.
fn cell(before: State, after: State, seen: &Seen) -> String {
    let mut words = vec![];
    for telegram in &seen.sent {
        words.push(match (telegram[1] & 0x3F, after) {
            (5, Idle) if telegram[2] == 1 => return format!("NF {:02X}", telegram[3]),
            (5, Defect) if telegram[2] == 0 => return format!("F {:02X}", telegram[3]),
            (0, _) => "Request".into(),
            (2, _) => "Confirm".into(),
            (3, _) => "Auth".into(),
            (4, _) => "AuthAck".into(),
            (6, _) => "send Idle".into(),
            (9, _) => "send".into(),
            other => panic!("{other:?}"),
        });
    }
    words.extend(seen.delivered.iter().map(|_| "deliver".to_string()));
    words.extend((before != after).then(|| format!("{after:?}")));
    words.join(" ")
}

fn check(level: SafetyLevel, states: &[State], rows: &[Row]) {
    for (name, event, cells) in rows {
        assert_eq!(cells.len(), states.len());
        for (&state, expected) in states.iter().zip(*cells) {
            let mut bench = Bench::new(level, Settings::new()).reach(state);
            let seen = event(&mut bench);
            let after = bench.state();
            assert_eq!(
                cell(state, after, &seen),
                *expected,
                "{level}: {name} in {state:?}"
            );
            assert_eq!(seen.established, state != Data && after == Data);
            assert_eq!(
                seen.closed.is_some(),
                state != after && matches!(after, Idle | Defect)
            );
        }
        let mut bench = Bench::new(level, Settings::new()).reach(Defect);
        assert_eq!(
            event(&mut bench),
            Seen::default(),
            "{level}: {name} in Defect"
        );
        assert_eq!(bench.state(), Defect);
    }
}

/// The peer announced 2 s. In the set-up only the idle interval can have ended by then.
fn idle_timeout(bench: &mut Bench) -> Seen {
    let mut seen = bench.after_us(2_000_000);
    seen.sent.retain(|telegram| telegram[1] & 0x3F != 6);
    seen
}

#[test]
#[rustfmt::skip]
fn every_cell_at_sl2_and_sl4() {
    let states = [Idle, WaitConfirm, WaitAuthentication, WaitAcknowledgement, Data];
    let rows: &[Row] = &[
        ("connect", |b| b.connect(), &["Request WaitConfirm", "", "", "", ""]),
        ("send data", |b| b.send(b"x"), &["", "", "", "", "send"]),
        ("idle interval", |b| b.after_us(500_000), &["", "", "", "send Idle", "send Idle"]),
        ("idle timeout", idle_timeout, &["", "", "", "", "NF 05"]),
        // That timer stops on entering Data, where silence for so long is an idle timeout.
        ("acknowledgement timeout", |b| b.after_us(5_000_000), &["", "NF 02", "F 03", "F 03", "NF 05"]),
        ("Data", |b| b.next(9, b"x"), &["", "", "F 03", "F 03", "deliver"]),
        ("Idle", |b| b.next(6, b""), &["", "", "F 03", "F 03", ""]),
        ("first bad", |b| b.bad(), &["", "NF 06", "NF 06", "NF 06", "NF 06"]),
        ("Request", |b| b.set_up(0, 500), &["Confirm WaitAuthentication", "", "F 03", "F 03", "NF 04"]),
        ("Confirm", |b| b.set_up(2, 500), &["", "Auth WaitAcknowledgement", "F 03", "F 03", "NF 04"]),
        ("right Auth", |b| b.next(3, &b.answer()), &["", "", "AuthAck Data", "F 03", "NF 04"]),
        ("right AuthAck", |b| b.next(4, &b.answer()), &["", "", "F 03", "Data", "NF 04"]),
        ("wrong Auth", |b| b.next(3, &OWN_RANDOM.to_le_bytes()), &["", "", "F 03", "F 03", "NF 04"]),
        ("wrong AuthAck", |b| b.next(4, &OWN_RANDOM.to_le_bytes()), &["", "", "F 03", "F 03", "NF 04"]),
        ("non-final asked", |b| b.disconnect(DisconnectType::NonFinal), &["", "NF 00", "NF 00", "NF 00", "NF 00"]),
        ("final asked", |b| b.disconnect(DisconnectType::Final), &["", "F 00", "F 00", "F 00", "F 00"]),
        ("Disconnect", |b| b.next(5, &[1, 0]), &["", "Idle", "Idle", "Idle", "Idle"]),
        ("final Disconnect", |b| b.next(5, &[0, 0]), &["", "Idle", "Defect", "Defect", "Defect"]),
        ("future use", |b| b.next(0x0E, b"?"), &["", "", "", "", ""]),
        ("reserved command", |b| b.next(7, b""), &["", "", "", "", ""]),
        ("Idle with a body", |b| b.next(6, b"?"), &["", "", "F 03", "F 03", "NF 1F"]),
        ("corrupt Data", |b| b.corrupt(9, b"x"), &["", "NF 06", "NF 06", "NF 06", "NF 06"]),
        ("corrupt Disconnect", |b| b.corrupt(5, &[0, 0]), &["", "NF 06", "NF 06", "NF 06", "NF 06"]),
    ];
    check(SafetyLevel::Sl2, &states, rows);
    check(SafetyLevel::Sl4, &states, rows);
}

#[test]
#[rustfmt::skip]
fn every_cell_at_sl0() {
    check(SafetyLevel::Sl0, &[Idle, WaitConfirm, Data], &[
        ("connect", |b| b.connect(), &["Request WaitConfirm", "", ""]),
        ("send data", |b| b.send(b"x"), &["", "", "send"]),
        ("idle interval", |b| b.after_us(500_000), &["", "send Idle", "send Idle"]),
        ("idle timeout", idle_timeout, &["", "", "NF 05"]),
        ("acknowledgement timeout", |b| b.after_us(5_000_000), &["", "NF 02", "NF 05"]),
        ("Data", |b| b.next(9, b"x"), &["", "", "deliver"]),
        ("Idle", |b| b.next(6, b""), &["", "", ""]),
        ("first bad", |b| b.bad(), &["", "NF 06", "NF 06"]),
        ("Request", |b| b.set_up(0, 500), &["Confirm Data", "", "NF 04"]),
        ("Confirm", |b| b.set_up(2, 500), &["", "Data", "NF 04"]),
        ("Auth", |b| b.next(3, &b.answer()), &["", "NF 06", "NF 06"]),
        ("Auth of SL4", |b| b.next(0x43, &b.answer()), &["", "NF 06", "NF 06"]),
        ("reserved command", |b| b.next(7, b""), &["", "", ""]),
        ("AuthAck", |b| b.next(4, &b.answer()), &["", "", "NF 04"]),
        ("non-final asked", |b| b.disconnect(DisconnectType::NonFinal), &["", "NF 00", "NF 00"]),
        ("final asked", |b| b.disconnect(DisconnectType::Final), &["", "F 00", "F 00"]),
        ("Disconnect", |b| b.next(5, &[1, 0]), &["", "Idle", "Idle"]),
    ]);
}

#[test]
fn a_second_bad_telegram_is_final_in_every_state_but_not_at_sl0() {
    for level in [SafetyLevel::Sl0, SafetyLevel::Sl2, SafetyLevel::Sl4] {
        for state in [
            Idle,
            WaitConfirm,
            WaitAuthentication,
            WaitAcknowledgement,
            Data,
        ] {
            let sl0 = level == SafetyLevel::Sl0;
            if sl0 && matches!(state, WaitAuthentication | WaitAcknowledgement) {
                continue;
            }
            let mut bench = Bench::new(level, Settings::new());
            assert_eq!(bench.bad().discarded, Some(Discard::Bad));
            let mut bench = bench.reach(state);
            let seen = bench.bad();
            let expected = match (sl0, state) {
                (true, Idle) => "",
                (true, _) => "NF 06",
                (false, Idle) => "Defect",
                (false, _) => "F 07",
            };
            assert_eq!(
                cell(state, bench.state(), &seen),
                expected,
                "{level} {state:?}"
            );
        }
    }
}

#[test]
fn the_on_board_side_may_take_a_final_disconnect_as_non_final() {
    let mut bench =
        Bench::new(SafetyLevel::Sl4, Settings::new().with_obey_final(false)).reach(Data);
    let seen = bench.next(5, &[0, 0x22]);
    assert_eq!(
        seen.closed,
        Some((Origin::Peer, DisconnectType::NonFinal, 0x22))
    );
    assert_eq!(bench.state(), Idle);
}
