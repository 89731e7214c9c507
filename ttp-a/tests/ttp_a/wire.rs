//! A master and diagnostic slaves on one wire.

use ttp_a::diagnostic::{Alias, Failure, Identity, Refusal, Request};
use ttp_a::rodl::Record;
use ttp_a::*;

use crate::bench::Seen::*;
use crate::bench::*;

pub(crate) const CLUSTER: &str = r#"
round = "50 ms"
check_rodls = true
node = [
    { name = "master", role = "master" },
    { name = "fixed", alias = 7 },
    { name = "left", physical_name = 0x1111_2222_3333_4444, parameters = [5, -1] },
    { name = "right", physical_name = 0x1111_2222_3333_5555 },
]
message = [{ name = "f", sender = "fixed" }, { name = "l", sender = "left" }, { name = "r", sender = "right" }]
"#;
pub(crate) const FIXED: Alias = Alias::new(7).unwrap();
pub(crate) const LEFT: u64 = 0x1111_2222_3333_4444;

pub(crate) type Server = Bench<DiagnosticSlave<'static, 4, 8>>;

pub(crate) fn server(cluster: Cluster, firmware: &str, name: u64) -> Server {
    let identity = Identity::new(name)
        .with_product(0xC0FFEE)
        .with_text("PT100");
    Bench::new(DiagnosticSlave::new(cluster.config(firmware, Bus::First), identity).unwrap())
}

/// A master and slaves on a faultless wire.
pub(crate) struct Wire {
    pub(crate) master: Bench<Master<'static>>,
    pub(crate) slaves: Vec<Server>,
    /// The characters on their way, and what the master has said.
    pub(crate) pending: Vec<(u64, Character)>,
    pub(crate) log: Vec<Seen>,
    pub(crate) answer: Option<Result<Record, Refusal>>,
    pub(crate) shadow: Option<Bench<Master<'static>>>,
    /// What the wire makes of a character, after the earlier ones.
    pub(crate) tamper: fn(&[Character], Character) -> Character,
    history: Vec<Character>,
}

impl Wire {
    pub(crate) fn new(cluster: Cluster, slaves: Vec<Server>) -> Self {
        Self {
            master: cluster.master("master").0,
            slaves,
            pending: Vec::new(),
            log: Vec::new(),
            answer: None,
            shadow: None,
            tamper: |_, character| character,
            history: Vec::new(),
        }
    }

    pub(crate) fn with_fixed_slave() -> Self {
        let cluster = Cluster::new(
            "round = '50 ms'\nnode = [{ name = 'master', role = 'master' }, { name = 'fixed', alias = 7 }]\nmessage = [{ name = 'f', sender = 'fixed' }]",
        );
        let mut wire = Self::new(cluster, vec![server(cluster, "fixed", LEFT)]);
        wire.run_for(150_000);
        wire
    }

    /// Replaces the master by that of `cluster`, while the slaves keep their power.
    pub(crate) fn restart_master(&mut self, cluster: Cluster) -> MessageArea<'static> {
        let (area, now) = (cluster.area("master"), self.master.now);
        self.master = Bench::new(cluster.master_on("master", Bus::First, area, now));
        self.master.now = now;
        self.log.clear();
        area
    }

    pub(crate) fn run_for(&mut self, time: u64) {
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
                let character = (self.tamper)(&self.history, character);
                self.history.push(character);
                self.shadow
                    .iter_mut()
                    .for_each(|shadow| shadow.hear(start, character));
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

    pub(crate) fn ask(&mut self, request: Request) -> Result<Record, Failure> {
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

/// The alias and the first byte of each request in `log`.
pub(crate) fn requests(log: &[Seen]) -> Vec<(u8, u8)> {
    let sent = log.iter().filter_map(|seen| match seen {
        Sent(_, character) => Some(*character),
        _ => None,
    });
    (Vec::from_iter(sent).windows(3))
        .filter(|three| [fireworks(0xFC), fireworks(0xFD)].contains(&three[0]))
        .map(|three| (three[1].byte(), three[2].byte()))
        .collect()
}
