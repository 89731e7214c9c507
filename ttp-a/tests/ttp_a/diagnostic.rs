//! Client-server rounds.

use ttp_a::data::ErrorCode;
use ttp_a::diagnostic::{Alias, Failure, File, Refusal, Request};
use ttp_a::*;

use crate::bench::Seen::*;
use crate::bench::*;
use crate::wire::*;

/// CRC-16/IBM-3740, bit by bit.
fn crc(bytes: &[u8]) -> [u8; 2] {
    let bit = |crc: u16, _| crc << 1 ^ if crc & 0x8000 != 0 { 0x1021 } else { 0 };
    bytes
        .iter()
        .fold(0xFFFF, |crc, byte| {
            (0..8).fold(crc ^ u16::from(*byte) << 8, bit)
        })
        .to_be_bytes()
}

/// Plays the master for one round, and returns the slave's bytes.
fn exchange(slave: &mut Server, alias: u8, request: [u8; 8]) -> Vec<u8> {
    let start = slave.now + 10_000;
    slave.hear(start, fireworks(0xFC));
    slave.hear(start + 2133, data(alias));
    (0..)
        .zip(request)
        .for_each(|(number, byte)| slave.hear(slot(start, number), data(byte)));
    slave.run_until(slot(start, 17));
    let sent = slave.take_sent();
    assert!(
        sent.iter()
            .zip(9..)
            .all(|((at, _), number)| *at == slot(start, number))
    );
    sent.iter().map(|(_, character)| character.byte()).collect()
}

#[test]
fn a_request_and_its_reply_have_the_documented_bytes() {
    assert_eq!(crc(b"123456789"), [0x29, 0xB1]);
    let request = Request::write(FIXED, File::PARAMETERS, 3, [1, 2, 3, 4]);
    let covered = [7, 0x42, 3, 1, 2, 3, 4];
    assert_eq!(request.encode(), *[&covered[1..], &crc(&covered)].concat());
    let reply = exchange(
        &mut server(Cluster::new(CLUSTER), "fixed", 1),
        7,
        request.encode(),
    );
    assert_eq!(
        reply,
        [
            &[0, 1, 2, 3, 4][..],
            &crc(&[&covered[..], &[0, 1, 2, 3, 4]].concat())
        ]
        .concat()
    );

    let other = Request::write(FIXED, File::PARAMETERS, 4, [1, 2, 3, 4]);
    assert_eq!(
        other.decode_reply(reply.try_into().unwrap()),
        Err(Failure::Check)
    );
}

#[test]
fn a_damaged_or_misdirected_request_has_no_effect_and_no_reply() {
    let mut slave = server(Cluster::new(CLUSTER), "fixed", 1);
    for bit in 0..64 {
        let mut request = Request::write(FIXED, File::PARAMETERS, 0, [9; 4]).encode();
        request[bit / 8] ^= 1 << (bit % 8);
        assert_eq!(exchange(&mut slave, 7, request), []);
    }
    let for_another = Request::write(Alias::new(8).unwrap(), File::PARAMETERS, 0, [9; 4]).encode();
    assert_eq!(
        (
            exchange(&mut slave, 7, for_another),
            exchange(&mut slave, 8, for_another)
        ),
        (vec![], vec![])
    );
    assert_eq!(slave.machine().parameters()[0], [0; 4]);
}

#[test]
fn a_master_reads_identification_and_text() {
    let mut wire = Wire::with_fixed_slave();
    let records = [0, 1, 2, 3].map(|record| {
        wire.ask(Request::read(FIXED, File::IDENTIFICATION, record))
            .unwrap()
    });
    assert_eq!(
        records,
        [
            [0x11, 0x11, 0x22, 0x22],
            [0x33, 0x33, 0x44, 0x44],
            [0, 0xC0, 0xFF, 0xEE],
            [7, 1, 0x54, 0x3B]
        ]
    );
    let text = [0, 1, 2].map(|record| wire.ask(Request::read(FIXED, File::TEXT, record)));
    assert_eq!(
        text,
        [
            Ok(*b"PT10"),
            Ok(*b"0\0\0\0"),
            Err(Failure::Refused(Refusal::NoSuchRecord))
        ]
    );
}

#[test]
fn records_are_written_executed_and_refused() {
    let mut wire = Wire::with_fixed_slave();
    let (refused, test) = (
        |refusal| Err(Failure::Refused(refusal)),
        File::application(16).unwrap(),
    );
    assert_eq!(
        wire.ask(Request::write(FIXED, File::PARAMETERS, 7, [4; 4])),
        Ok([4; 4])
    );
    assert_eq!(
        wire.ask(Request::read(FIXED, File::PARAMETERS, 7)),
        Ok([4; 4])
    );
    assert_eq!(
        wire.ask(Request::read(FIXED, File::PARAMETERS, 8)),
        refused(Refusal::NoSuchRecord)
    );
    assert_eq!(
        wire.ask(Request::write(FIXED, File::IDENTIFICATION, 0, [0; 4])),
        refused(Refusal::NotPermitted)
    );
    assert_eq!(
        wire.ask(Request::execute(FIXED, File::RODLS, 0, [1, 0, 0, 0])),
        refused(Refusal::InvalidData)
    );
    assert_eq!(
        wire.ask(Request::read(Alias::new(9).unwrap(), test, 0)),
        Err(Failure::Lost(ErrorCode::NoMessage))
    );

    assert_eq!(
        wire.ask(Request::execute(FIXED, test, 1, [0; 4])),
        refused(Refusal::Busy)
    );
    assert_eq!(
        wire.slaves[0]
            .node
            .command(|slave| slave.respond(Ok([0; 4]))),
        Err(CommandError::NoRequest)
    );
    wire.answer = Some(Ok(*b"pass"));
    assert_eq!(
        wire.ask(Request::execute(FIXED, test, 1, [0; 4])),
        Ok(*b"pass")
    );
    wire.answer = Some(Err(Refusal::Failed));
    assert_eq!(
        wire.ask(Request::execute(FIXED, test, 1, [0; 4])),
        refused(Refusal::Failed)
    );
}

#[test]
fn client_server_rounds_never_move_a_periodic_round() {
    let mut wire = Wire::with_fixed_slave();
    for pause in 0..12 {
        wire.ask(Request::read(FIXED, File::TEXT, 0)).unwrap();
        wire.run_for(1 + 4321 * pause);
    }
    let periodic = |seen: &Seen| {
        if let Sent(at, sent) = seen {
            [fireworks(0), fireworks(1)]
                .contains(sent)
                .then_some((*at, sent.byte()))
        } else {
            None
        }
    };
    let rounds: Vec<_> = wire.log.iter().filter_map(periodic).collect();
    assert!(
        rounds.len() > 25
            && rounds
                .windows(2)
                .all(|pair| pair[1].0 - pair[0].0 == 50_000 && pair[0].1 != pair[1].1)
    );
    assert!(
        !wire
            .log
            .iter()
            .any(|seen| matches!(seen, Failed(..) | ControlError))
    );
}

#[test]
fn a_request_that_cannot_be_served_is_refused_at_once() {
    let request = Request::read(FIXED, File::TEXT, 0);
    let ask =
        |master: &mut Bench<Master<'static>>| master.node.command(|master| master.request(request));
    assert_eq!(
        ask(&mut Cluster::new(crate::master::CLUSTER).master("master").0),
        Err(CommandError::NoRoom)
    );

    let (mut master, _) =
        Cluster::new(&crate::master::CLUSTER.replace("20 ms", "60 ms")).master("master");
    assert_eq!(ask(&mut master), Err(CommandError::NotActive));
    let start = master.next_round();
    assert_eq!(
        (ask(&mut master), ask(&mut master)),
        (Ok(()), Err(CommandError::RequestPending))
    );
    master.hear(slot(start, 1) + 700, Character::SYNC);
    master.hear(slot(start, 2) + 700, Character::SYNC);
    assert!(
        master
            .take()
            .iter()
            .any(|seen| matches!(seen, Reply(reply) if reply.result == Err(Failure::SteppedDown)))
    );
}

#[test]
fn a_request_needs_room_beside_the_longest_rodl() {
    let ask = |bytes: u8| {
        let cluster = Cluster::new(&format!(
            "round = '60 ms'
             node = [{{ name = 'master', role = 'master' }}, {{ name = 'a' }}]
             message = [{{ name = 'f', sender = 'a' }}, {{ name = 'g', sender = 'a', bytes = {bytes} }}]
             mode = [{{ name = 'short', messages = ['f'] }}, {{ name = 'long' }}]"
        ));
        let request = Request::read(FIXED, File::TEXT, 0);
        let (mut master, _) = cluster.master("master");
        master.node.command(|master| master.request(request))
    };
    // A client-server round takes 31 ms, and 30 slots take 39 ms of the 60.
    assert_eq!(ask(30), Err(CommandError::NoRoom));
    assert_eq!(ask(2), Err(CommandError::NotActive));
}

#[test]
fn sync_rounds_and_requests_take_turns_if_only_one_fits() {
    let rounds = |period: &str| {
        let (mut master, _) = Cluster::new(&format!(
            "round = '{period}'
             node = [{{ name = 'm', role = 'master' }}, {{ name = 's', oscillator = 'rc', alias = 7 }}]
             message = [{{ name = 'v', sender = 's' }}]"
        ))
        .master("m");
        let mut letters = String::new();
        while letters.len() < 15 {
            let request = Request::read(FIXED, File::TEXT, 0);
            let _ = master.node.command(|master| master.request(request));
            master.call(master.deadline(), Event::Timer);
            let opening = master.take_sent().into_iter().map(|(_, sent)| sent);
            letters.extend(
                opening
                    .filter(|sent| sent.parity() == Parity::Even)
                    .map(|sent| match sent.byte() {
                        0x7E => 's',
                        0xFC | 0xFD => 'C',
                        _ => 'P',
                    }),
            );
        }
        letters
    };
    // A periodic round takes 6.9 ms, a sync round 6.4 and a client-server round 30.9.
    assert_eq!(rounds("40 ms"), "sssPCPsssPCPsss");
    assert_eq!(rounds("45 ms"), "sssPsssCPsssCPs");
}

#[test]
fn a_client_server_round_that_breaks_off_is_only_a_failed_request_to_the_host() {
    let mut master = Wire::with_fixed_slave().master;
    let request = Request::read(FIXED, File::TEXT, 0);
    master
        .node
        .command(|master| master.request(request))
        .unwrap();
    while !master.take_sent().iter().any(|(_, sent)| *sent == data(7)) {
        master.call(master.deadline(), Event::Timer);
    }
    // Half-way between two slots of the reply.
    master.hear(master.now + 11 * SLOT + SLOT / 2, data(0));
    let mut seen = master.take();
    seen.retain(|seen| !matches!(seen, Sent(..)));
    let [Reply(reply)] = seen[..] else {
        panic!("{seen:?}");
    };
    assert_eq!(reply.result, Err(Failure::Lost(ErrorCode::Time)));
}
