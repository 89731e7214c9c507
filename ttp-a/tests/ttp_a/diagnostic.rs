//! Client-server rounds, and configuration at power-up.

use ttp_a::data::ErrorCode;
use ttp_a::diagnostic::{Alias, Failure, File, Identity, Refusal, Request};
use ttp_a::rodl::Record;
use ttp_a::*;

use crate::bench::Seen::*;
use crate::bench::*;

pub(crate) const CLUSTER: &str = r#"
round = "50 ms"
node = [
    { name = "master", role = "master" },
    { name = "fixed", alias = 7 },
    { name = "left", physical_name = 0x1111_2222_3333_4444, parameters = [5, -1] },
    { name = "right", physical_name = 0x1111_2222_3333_5555 },
]
message = [{ name = "f", sender = "fixed" }, { name = "l", sender = "left" }, { name = "r", sender = "right" }]
"#;
const FIXED: Alias = Alias::new(7).unwrap();
const LEFT: u64 = 0x1111_2222_3333_4444;

type Server = Bench<DiagnosticSlave<'static, 4, 8>>;

fn server(cluster: Cluster, firmware: &str, name: u64) -> Server {
    let identity = Identity::new(name)
        .with_product(0xC0FFEE)
        .with_text("PT100");
    Bench::new(DiagnosticSlave::new(cluster.config(firmware, Bus::First), identity).unwrap())
}

/// A master and slaves on a faultless wire.
struct Wire {
    master: Bench<Master<'static>>,
    slaves: Vec<Server>,
    /// The characters on their way, and what the master has said.
    pending: Vec<(u64, Character)>,
    log: Vec<Seen>,
    answer: Option<Result<Record, Refusal>>,
}

impl Wire {
    fn new(cluster: Cluster, slaves: Vec<Server>) -> Self {
        Self {
            master: cluster.master("master").0,
            slaves,
            pending: Vec::new(),
            log: Vec::new(),
            answer: None,
        }
    }

    fn with_fixed_slave() -> Self {
        let cluster = Cluster::new(
            "round = '50 ms'\nnode = [{ name = 'master', role = 'master' }, { name = 'fixed', alias = 7 }]\nmessage = [{ name = 'f', sender = 'fixed' }]",
        );
        let mut wire = Self::new(cluster, vec![server(cluster, "fixed", LEFT)]);
        wire.run_for(150_000);
        wire
    }

    fn run_for(&mut self, time: u64) {
        let end = self.master.now + time;
        loop {
            let timer = self
                .slaves
                .iter()
                .map(Bench::deadline)
                .chain([self.master.deadline(), end])
                .min()
                .unwrap();
            if let Some(&(start, character)) = self
                .pending
                .first()
                .filter(|(start, _)| start + RECEIVE < timer)
            {
                self.pending.remove(0);
                self.master.hear(start, character);
                self.slaves
                    .iter_mut()
                    .for_each(|slave| slave.hear(start, character));
            } else {
                self.master.run_until(timer);
                self.slaves
                    .iter_mut()
                    .for_each(|slave| slave.run_until(timer));
            }
            let mut seen = self.master.take();
            self.log.extend(seen.clone());
            for slave in &mut self.slaves {
                let own = slave.take();
                if let Some(answer) = self
                    .answer
                    .filter(|_| own.iter().any(|seen| matches!(seen, Seen::Request(_))))
                {
                    slave.node.command(|slave| slave.respond(answer)).unwrap();
                }
                seen.extend(own);
            }
            self.pending.extend(seen.iter().filter_map(|seen| {
                if let Sent(at, character) = seen {
                    Some((*at, *character))
                } else {
                    None
                }
            }));
            assert!(self.pending.len() <= 1, "a collision: {:?}", self.pending);
            if self.master.now == end {
                return;
            }
        }
    }

    fn ask(&mut self, request: Request) -> Result<Record, Failure> {
        self.master
            .node
            .command(|master| master.request(request))
            .unwrap();
        let from = self.log.len();
        self.run_for(100_000);
        let replies: Vec<_> = self.log[from..]
            .iter()
            .filter_map(|seen| {
                if let Reply(reply) = seen {
                    Some(*reply)
                } else {
                    None
                }
            })
            .collect();
        assert_eq!((replies.len(), replies[0].request), (1, request));
        replies[0].result
    }
}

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
            [7, 1, 0, 0]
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
fn equal_firmware_is_configured_by_physical_name_and_again_after_a_restart() {
    let cluster = Cluster::new(CLUSTER);
    let names = [LEFT, 0x1111_2222_3333_5555, 0x9999_2222_3333_4444];
    let mut wire = Wire::new(
        cluster,
        Vec::from(names.map(|name| server(cluster, "left", name))),
    );
    wire.run_for(1_300_000);
    let aliases = |wire: &Wire| {
        Vec::from_iter(
            wire.slaves
                .iter()
                .map(|slave| slave.machine().alias().map(Alias::get)),
        )
    };
    assert_eq!(aliases(&wire), [Some(1), Some(2), None]);
    assert_eq!(
        wire.slaves[0].machine().parameters()[..3],
        [[0, 0, 0, 5], [0xFF; 4], [0; 4]]
    );
    assert_eq!(wire.master.machine().membership().bits(), 0b1100);

    wire.slaves[0] = server(cluster, "left", LEFT);
    wire.run_for(700_000);
    assert_eq!(wire.master.machine().membership().bits(), 0b1100);
    let configured: Vec<_> = wire
        .log
        .iter()
        .filter(|seen| matches!(seen, Configured(_)))
        .collect();
    assert_eq!(configured, [&Configured(1), &Configured(2), &Configured(1)]);
}

#[test]
fn valid_rodls_with_a_wrong_check_are_not_started() {
    let mut wire = Wire::with_fixed_slave();
    let records = [
        rodl::round(0, 1),
        rodl::Slot::send(Port::new(0, 0, 1), 0).record(),
    ];
    for (record, index) in records.into_iter().zip(0..) {
        assert_eq!(
            wire.ask(Request::write(FIXED, File::RODLS, index, record)),
            Ok(record)
        );
    }
    assert_eq!(
        wire.ask(Request::execute(FIXED, File::RODLS, 0, [2, 0, 0, 0])),
        Err(Failure::Refused(Refusal::InvalidData))
    );
}

#[test]
fn a_slave_too_small_for_its_setup_stays_silent_and_the_host_hears_of_it() {
    let cluster =
        Cluster::new(&CLUSTER.replace(r#"sender = "left""#, r#"sender = "left", bytes = 5"#));
    let mut wire = Wire::new(cluster, vec![server(cluster, "left", LEFT)]);
    wire.run_for(1_000_000);
    let refused = Err(Failure::Refused(Refusal::InvalidData));
    assert!(
        wire.log
            .iter()
            .any(|seen| matches!(seen, Reply(reply) if reply.result == refused))
    );
    assert_eq!(
        (
            wire.slaves[0].machine().rodls(),
            wire.master.machine().membership().bits()
        ),
        (&[][..], 0)
    );
}

#[test]
fn a_busy_host_does_not_starve_the_configuration() {
    let cluster = Cluster::new(CLUSTER);
    let mut wire = Wire::new(cluster, vec![server(cluster, "left", LEFT)]);
    for _ in 0..1500 {
        let _ = wire
            .master
            .node
            .command(|master| master.request(Request::read(FIXED, File::TEXT, 0)));
        wire.run_for(1000);
    }
    assert!(wire.log.contains(&Configured(1)));
    assert!(
        wire.log
            .iter()
            .filter(|seen| matches!(seen, Reply(_)))
            .count()
            >= 12
    );
}

/// The alias and the first byte of each request in `log`.
fn requests(log: &[Seen]) -> Vec<(u8, u8)> {
    let sent = log.iter().filter_map(|seen| match seen {
        Sent(_, character) => Some(*character),
        _ => None,
    });
    (Vec::from_iter(sent).windows(3))
        .filter(|three| [fireworks(0xFC), fireworks(0xFD)].contains(&three[0]))
        .map(|three| (three[1].byte(), three[2].byte()))
        .collect()
}

#[test]
fn a_slave_that_falls_silent_in_its_setup_is_asked_four_times_and_then_passed_over() {
    let cluster = Cluster::new(CLUSTER);
    let mut wire = Wire::new(cluster, vec![server(cluster, "left", LEFT)]);
    while wire.slaves[0].machine().alias().is_none() {
        wire.run_for(1000);
    }
    // Its reply to the assignment.
    wire.run_for(10 * SLOT);
    wire.slaves.clear();
    wire.run_for(400_000);
    let (status, select, assign, parameter) = (0x00, 0x84, 0x85, 0x42);
    let expected = [
        &[(1, status), (0xFF, select), (0xFF, assign)][..],
        &[(1, parameter); 4],
        &[(2, status), (0xFF, select), (0xFF, assign), (1, status)],
    ];
    assert_eq!(requests(&wire.log), expected.concat());
}

#[test]
fn a_slave_that_only_receives_is_set_up_once_and_then_only_asked_for_its_status() {
    let cluster = Cluster::new(&format!(
        "round = '50 ms'
         node = [{{ name = 'master', role = 'master' }}, {{ name = 'lamp', physical_name = {LEFT} }}]
         message = [{{ name = 'on', sender = 'master', redundant = true }}]"
    ));
    let mut wire = Wire::new(cluster, vec![server(cluster, "lamp", LEFT)]);
    wire.run_for(800_000);
    assert!(wire.log.contains(&Configured(1)));
    wire.log.clear();
    wire.run_for(200_000);
    assert_eq!(requests(&wire.log), [(1, 0x00); 4]);

    // Its firmware had no RODLs, and yet it takes the good one of two copies.
    let (lamp, start) = (&mut wire.slaves[0], 2_000_000);
    lamp.open_round(start, 0);
    lamp.take();
    lamp.hear(slot(start, 0), data(5));
    lamp.hear(slot(start, 1), fireworks(6));
    assert_eq!(lamp.take_messages(), [Got(0, vec![5])]);
    let on = cluster.port("lamp", "on");
    assert_eq!(
        lamp.node.command(|lamp| lamp.publish(on, &[1])),
        Err(CommandError::Port)
    );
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
fn the_master_leaves_members_alone_and_goes_on_asking_for_the_others() {
    let cluster = Cluster::new(CLUSTER);
    let mut wire = Wire::new(cluster, vec![server(cluster, "left", LEFT)]);
    wire.run_for(1_000_000);
    wire.log.clear();
    wire.run_for(300_000);
    let mut aliases = Vec::from_iter(requests(&wire.log).iter().map(|(alias, _)| *alias));
    aliases.sort_unstable();
    assert_eq!(aliases, [2, 2, 0xFF, 0xFF, 0xFF, 0xFF]);
}

#[test]
fn once_every_slave_is_a_member_the_master_asks_nothing() {
    let cluster = Cluster::new(&format!(
        "round = '50 ms'
         node = [{{ name = 'master', role = 'master' }}, {{ name = 'left', physical_name = {LEFT} }}]
         message = [{{ name = 'l', sender = 'left' }}]"
    ));
    let mut wire = Wire::new(cluster, vec![server(cluster, "left", LEFT)]);
    wire.run_for(700_000);
    wire.log.clear();
    wire.run_for(200_000);
    assert_eq!(requests(&wire.log), []);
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
