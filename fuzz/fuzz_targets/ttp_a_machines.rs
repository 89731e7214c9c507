//! A master, a shadow and three kinds of slave on one line, under the contract suite. They talk to
//! each other, so the deep states are reached, and the fuzzer disturbs them.
#![no_main]

use std::sync::LazyLock;

use arbitrary::Arbitrary;
use ttp_a::diagnostic::{Alias, File, Identity, Request};
use ttp_a::uart::SoftUart;
use ttp_a::*;
use ttp_core::contract::Contract;
use ttp_fuzz::Pause;
use ttp_medl::cluster::ClusterFile;
use ttp_medl::rodl::compile::Design;

static DESIGN: LazyLock<Design> = LazyLock::new(|| {
    let text = r#"protocol = "ttp-a"
        round = "70 ms"
        node = [{ name = "m", role = "master" }, { name = "s", role = "shadow" }, { name = "a" }, { name = "b", alias = 7 }, { name = "c", oscillator = "rc" }]
        message = [
            { name = "a", sender = "a", type = "standard-analog", redundant = true }, { name = "b", sender = "b", type = "standard-analog" },
            { name = "c", sender = "c", bytes = 1 }, { name = "m", sender = "m", bytes = 2 },
        ]
        fusion = [{ name = "f", inputs = ["a", "b"] }]"#;
    Design::compile(&ClusterFile::parse("fuzz", text).unwrap()).unwrap()
});

#[derive(Arbitrary, Debug)]
enum Move {
    /// So many undisturbed timer events.
    Run(u8),
    /// An event for the nodes whose bit is set.
    Event(Pause, u8, Event),
    /// A character that has just ended, for the nodes whose bit is set.
    Character(u8, Character),
    Request {
        file: u8,
        record: u8,
        write: Option<[u8; 4]>,
    },
}

struct Line<'a> {
    now: Instant,
    masters: [Contract<Master<'a>>; 2],
    basic: Contract<Slave<'a, 8>>,
    diagnostic: Contract<DiagnosticSlave<'a, 8, 32>>,
    pin: Contract<SoftUart<Slave<'a, 8>>>,
    /// The same slave, with a UART that queues its edges.
    queued: Contract<SoftUart<Slave<'a, 8>, true>>,
    /// What is still to be reported: when, and to whom.
    pending: Vec<(Instant, u8, Event)>,
}

impl Line<'_> {
    fn handle(&mut self, nodes: u8, event: Event) {
        let (now, mut sent) = (self.now, Vec::new());
        let mut note = |actions: Actions<'_>| {
            for action in actions {
                if let Action::Send {
                    character,
                    at,
                    latest,
                    ..
                } = action
                {
                    assert!(now <= latest, "a send whose window has passed");
                    sent.push((at.max(now), character));
                }
            }
        };
        for (master, bit) in self
            .masters
            .iter_mut()
            .zip([1, 2])
            .filter(|(_, bit)| nodes & bit != 0)
        {
            note(master.handle(now, &bit, |_| event).unwrap().actions);
        }
        if nodes & 4 != 0 {
            note(self.basic.handle(now, &(), |()| event).unwrap().actions);
        }
        if nodes & 8 != 0 {
            note(
                self.diagnostic
                    .handle(now, &(), |()| event)
                    .unwrap()
                    .actions,
            );
        }
        if nodes & 16 != 0 {
            drop(self.pin.handle(now, &(), |()| event).unwrap());
            drop(self.queued.handle(now, &(), |()| event).unwrap());
        }
        for (start, character) in sent {
            self.pending.push((
                start + Ticks::new(1050),
                15,
                Event::Character { character, start },
            ));
            let level = |cell: u64| cell == 0 || character.cells() >> (cell - 1) & 1 == 1;
            for cell in (0..11).filter(|cell| level(*cell) != level(cell + 1)) {
                let at = start + Ticks::new(100 * cell);
                self.pending.push((
                    at,
                    16,
                    Event::Edge {
                        level: level(cell + 1).into(),
                        at,
                    },
                ));
            }
        }
    }

    fn deadline(&self) -> Option<Instant> {
        let [master, shadow] = self
            .masters
            .each_ref()
            .map(|master| master.machine().deadline());
        [
            master,
            shadow,
            self.basic.machine().deadline(),
            self.diagnostic.machine().deadline(),
            self.pin.machine().deadline(),
            self.queued.machine().deadline(),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    fn run(&mut self) {
        let timer = (self.deadline().unwrap_or(self.now), 31, Event::Timer);
        self.pending.sort_by_key(|(at, ..)| std::cmp::Reverse(*at));
        let (at, nodes, event) = self
            .pending
            .pop_if(|(at, ..)| *at <= timer.0)
            .unwrap_or(timer);
        self.now = self.now.max(at);
        self.handle(nodes, event);
    }
}

libfuzzer_sys::fuzz_target!(|moves: Vec<Move>| {
    let (rate, words) = (
        TickRate::MICROSECONDS,
        [const { [const { Word::new(0) }; 64] }; 2],
    );
    let master = |node: usize| {
        Contract::new(
            Master::new(
                &DESIGN.schedule(node),
                Bus::First,
                rate,
                MessageArea::new(&words[node]),
                Instant::ZERO,
            )
            .unwrap(),
        )
    };
    let configs =
        [2, 3, 4].map(|node| SlaveConfig::new(&DESIGN.schedule(node), Bus::First, rate).unwrap());
    let mut line = Line {
        now: Instant::ZERO,
        masters: [master(0), master(1)],
        basic: Contract::new(Slave::new(&configs[0]).unwrap()),
        diagnostic: Contract::new(DiagnosticSlave::new(&configs[1], Identity::new(1)).unwrap()),
        pin: Contract::new(SoftUart::new(Slave::new(&configs[2]).unwrap())),
        queued: Contract::new(SoftUart::queued(Slave::new(&configs[2]).unwrap())),
        pending: Vec::new(),
    };
    for step in moves.into_iter().take(24) {
        match step {
            Move::Run(count) => (0..count).for_each(|_| line.run()),
            Move::Event(pause, nodes, event) => {
                line.now = pause.after(line.now, line.deadline());
                line.handle(nodes, event);
            }
            Move::Character(nodes, character) => line.handle(
                nodes,
                Event::Character {
                    character,
                    start: line.now - Ticks::new(1050),
                },
            ),
            Move::Request {
                file,
                record,
                write,
            } => {
                let (alias, file) = (
                    Alias::new(7).unwrap(),
                    File::application(file).unwrap_or(File::IDENTIFICATION),
                );
                let request = write.map_or(Request::read(alias, file, record), |data| {
                    Request::write(alias, file, record, data)
                });
                let _ = line.masters[0].command(|master| master.request(request));
            }
        }
    }
    line.masters[0]
        .probe(line.now)
        .and(line.basic.probe(line.now))
        .and(line.diagnostic.probe(line.now))
        .and(line.pin.probe(line.now))
        .and(line.queued.probe(line.now))
        .unwrap();
});
