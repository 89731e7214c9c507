//! Four TTP/C nodes, each of which is the README's example.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Waker};

use ttp_c::compile::{ClusterFile, Schedule};
use ttp_c::{
    AccessError, Action, Channel, CniError, FrameStatus, Medl, OutgoingFrame, State, Ticks,
};
use ttp_driver::ttp_c::{Driver, Line, Restart};
use ttp_driver::{Clock, Host, Interface};

use crate::chip::{Chip, Counter};
use crate::hosts::Wakes;
use crate::readme;

/// `a` sends a value that the test sets. Each of the others repeats that of the node before it.
const CLUSTER: &str = r#"
    protocol = "ttp-c"
    round = "1 ms"
    jitter = "100 ns"
    pre_send_microticks = 2000
    post_receive_microticks = 2000
    node = [{ name = "a" }, { name = "b" }, { name = "c" }, { name = "d" }]
    message = [
        { name = "from_a", sender = "a", bytes = 2 },
        { name = "from_b", sender = "b", bytes = 2 },
        { name = "from_c", sender = "c", bytes = 2 },
        { name = "from_d", sender = "d", bytes = 2 },
    ]
"#;
/// In microticks of 25 ns, at 5 Mbit/s.
const ROUND: u64 = 40_000;
const BYTE: u64 = 64;

#[derive(Clone)]
struct Signal {
    start: u64,
    end: u64,
    bytes: Option<Vec<u8>>,
}

/// What is on its way to one node, or waits in its receivers, and how its transmitters fail.
#[derive(Default)]
struct Tap {
    channels: [VecDeque<Signal>; 2],
    sent: usize,
    refuses: bool,
    /// It accepts frames, and then loses them.
    underruns: bool,
    lost: [bool; 2],
}

type Bus = Rc<RefCell<[Tap; 4]>>;

struct Wire {
    node: usize,
    chip: Rc<Chip>,
    bus: Bus,
    taken: [Option<Vec<u8>>; 2],
}

impl Wire {
    fn head(&self, channel: Channel) -> Option<Signal> {
        let tap = &self.bus.borrow()[self.node];
        tap.channels[channel.number()].front().cloned()
    }
}

/// Signals that overlap become one noise.
fn put(bus: &mut [Tap; 4], channel: usize, signal: &Signal) {
    for queue in bus.iter_mut().map(|tap| &mut tap.channels[channel]) {
        let mut signal = signal.clone();
        queue.retain(|other| {
            let is_apart = other.end < signal.start || signal.end < other.start;
            if !is_apart {
                signal.start = signal.start.min(other.start);
                (signal.end, signal.bytes) = (signal.end.max(other.end), None);
            }
            is_apart
        });
        queue.insert(
            queue.partition_point(|other| other.end < signal.end),
            signal,
        );
    }
}

impl Line for Wire {
    fn ended(&mut self, channel: Channel) -> Option<(u32, u32)> {
        let signal = self.head(channel)?;
        (signal.end <= self.chip.now.get()).then(|| {
            (
                self.chip.reading(signal.start),
                self.chip.reading(signal.end),
            )
        })
    }

    fn take(&mut self, channel: Channel) {
        let (tap, channel) = (&mut self.bus.borrow_mut()[self.node], channel.number());
        self.taken[channel] = tap.channels[channel].pop_front().unwrap().bytes;
    }

    fn bytes(&self, channel: Channel) -> Option<&[u8]> {
        self.taken[channel.number()].as_deref()
    }

    fn busy_since(&mut self, channel: Channel) -> Option<u32> {
        let signal = self.head(channel)?;
        ((signal.start..signal.end).contains(&self.chip.now.get()))
            .then(|| self.chip.reading(signal.start))
    }

    fn send(&mut self, frame: &OutgoingFrame<'_>) -> bool {
        let (bus, channel) = (&mut *self.bus.borrow_mut(), frame.channel.number());
        let (tap, start) = (&mut bus[self.node], self.chip.time_of(frame.at));
        tap.lost[channel] = tap.underruns;
        if tap.refuses || tap.underruns {
            return tap.underruns;
        }
        tap.sent += 1;
        let end = start + BYTE * frame.bytes.len() as u64;
        let bytes = Some(frame.bytes.to_vec());
        put(bus, channel, &Signal { start, end, bytes });
        true
    }

    fn has_failed(&mut self, channel: Channel) -> bool {
        std::mem::take(&mut self.bus.borrow_mut()[self.node].lost[channel.number()])
    }
}

struct Node {
    chip: Rc<Chip>,
    driver: Driver<'static, Counter, Wire>,
    host: Host<'static>,
    /// It runs only when it has been woken.
    task: Option<Pin<Box<dyn Future<Output = AccessError>>>>,
    wakes: Arc<Wakes>,
    /// Each channel's status in the slots so far, and whether the node sent.
    slots: Vec<([FrameStatus; 2], bool)>,
    switched_on: Vec<u64>,
    frozen: Vec<u64>,
    missed: usize,
}

struct Cluster {
    schedule: &'static Schedule,
    bus: Bus,
    nodes: Vec<Node>,
    now: u64,
}

impl Cluster {
    /// With `restart`, node 3 has that policy in place of the README's.
    fn new(restart: Option<Restart>) -> Self {
        let file = ClusterFile::parse("four.toml", CLUSTER).unwrap();
        let schedule: &Schedule = Box::leak(Box::new(Schedule::compile(&file).unwrap()));
        let bus = Bus::default();
        let node = |node: usize| {
            let chip = Chip::new(node as u64 * 21_001, [90, -90, 30, -50][node]);
            let host = Box::leak(Box::new(Interface::<64>::new())).host();
            let wire = Wire {
                node,
                chip: chip.clone(),
                bus: bus.clone(),
                taken: [None, None],
            };
            let (image, clock) = (schedule.image(node), Clock::new(Counter(chip.clone())));
            let driver = match restart.filter(|_| node == 3) {
                None => readme::start(image, &host, clock, wire).unwrap(),
                Some(restart) => {
                    let medl = Medl::new(image).unwrap();
                    let mut driver = Driver::new(medl, &host, clock, wire, restart).unwrap();
                    driver.switch_on();
                    driver
                }
            };
            let area = &schedule.areas()[node];
            let own = area.send(node).unwrap();
            let source = node
                .checked_sub(1)
                .map_or(own, |n| area.receive(n).unwrap());
            Node {
                chip,
                driver,
                task: Some(Box::pin(readme::echo(host.clone(), source, own))),
                host,
                wakes: Wakes::woken(),
                slots: vec![],
                switched_on: vec![],
                frozen: vec![],
                missed: 0,
            }
        };
        let nodes = (0..4).map(node).collect();
        Self {
            schedule,
            bus,
            nodes,
            now: 0,
        }
    }

    fn started(restart: Option<Restart>) -> Self {
        let mut cluster = Self::new(restart);
        cluster.run(20);
        assert_eq!(cluster.members(), [0b1111; 4]);
        cluster.nodes.iter_mut().for_each(|node| node.slots.clear());
        cluster
    }

    fn run(&mut self, rounds: u64) {
        let end = self.now + rounds * ROUND;
        loop {
            let next_poll = |number: usize| {
                let tap = &self.bus.borrow()[number];
                let ends = tap.channels.iter().filter_map(|queue| queue.front());
                let received = ends.map(|signal| signal.end).min();
                (self.nodes[number].chip.next_poll(received), number)
            };
            let (now, number) = (0..4).map(next_poll).min().unwrap();
            if now > end {
                self.now = end;
                return;
            }
            let node = &mut self.nodes[number];
            node.chip.now.set(now);
            node.driver.poll_with(|action| match action {
                Action::Slot(slot) => node.slots.push((slot.frames, slot.sent)),
                Action::State(change) if change.to == State::Init => node.switched_on.push(now),
                Action::State(change) if change.to == State::Freeze => node.frozen.push(now),
                Action::SendMissed => node.missed += 1,
                _ => {}
            });
            if let Some(task) = node.task.as_mut().filter(|_| node.wakes.take()) {
                let waker = Waker::from(node.wakes.clone());
                let state = task.as_mut().poll(&mut Context::from_waker(&waker));
                assert!(state.is_pending());
            }
        }
    }

    fn members(&self) -> [u64; 4] {
        [0, 1, 2, 3].map(|node| self.nodes[node].host.standing().membership.bits())
    }

    /// Whether a value from `a` comes back to it from `d`.
    fn passes_round(&mut self, value: [u8; 2]) -> bool {
        let (area, handles) = (self.nodes[0].host.area(), &self.schedule.areas()[0]);
        area.publish(handles.send(0).unwrap(), &value).unwrap();
        self.run(3);
        let mut back = [0; 2];
        let reading = area.read(handles.receive(3).unwrap(), &mut back).unwrap();
        reading.status.is_correct() && back == value
    }

    fn noise(&self, channel: usize, start: u64, length: u64) {
        let (end, bytes) = (start + length, None);
        put(
            &mut self.bus.borrow_mut(),
            channel,
            &Signal { start, end, bytes },
        );
    }
}

#[test]
fn the_readme_has_the_example_that_runs_here() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../README.md");
    let example = include_str!("readme.rs").replace("pub(crate) ", "");
    assert!(std::fs::read_to_string(path).unwrap().contains(&example));
}

#[test]
fn a_cluster_starts_and_loses_nothing_to_latency_that_its_phases_cover() {
    // With the time of a write, most deadlines that follow a reception pass before they are set.
    for (latency, write_time) in [(0, 0), (1900, 0), (900, 500)] {
        let mut cluster = Cluster::new(None);
        for node in &cluster.nodes {
            node.chip.latency.set(latency);
            node.chip.write_time.set(write_time);
        }
        cluster.run(20);
        cluster.nodes.iter_mut().for_each(|node| node.slots.clear());
        assert!((1..=50).all(|value| cluster.passes_round([value, !value])));
        for node in &cluster.nodes {
            assert!(node.slots.len().abs_diff(600) <= 1, "{latency}");
            let correct = [FrameStatus::Correct; 2];
            assert!(node.slots.iter().all(|(frames, _)| *frames == correct));
            assert_eq!(node.host.standing().state, State::Active);
        }
    }
}

#[test]
fn a_node_whose_interrupts_stall_harms_no_other_and_comes_back() {
    let mut missed = 0;
    for (step, stall) in (0..16).flat_map(|step| [(step, 9_000), (step, 30_000)]) {
        let mut cluster = Cluster::started(None);
        cluster.now += step * ROUND / 16;
        cluster.run(0);
        cluster.nodes[2].chip.masked_until.set(cluster.now + stall);
        cluster.run(12);
        assert!(cluster.passes_round([7, 7]), "{step}");
        for node in [0, 1, 3].map(|node| &cluster.nodes[node]) {
            // A frame that went out late would be invalid.
            let statuses = node.slots.iter().flat_map(|(frames, _)| *frames);
            assert!(statuses.into_iter().all(|s| s != FrameStatus::Invalid));
            assert!(node.frozen.is_empty());
        }
        missed += cluster.nodes[2].missed;
    }
    assert!(missed > 0);
}

#[test]
fn frames_that_waited_for_a_late_poll_are_judged_in_their_own_slots() {
    let mut cluster = Cluster::started(None);
    // From the end of its own slot, until just before the next.
    while cluster.nodes[2].slots.last().is_none_or(|(_, sent)| !sent) {
        cluster.now += ROUND / 100;
        cluster.run(0);
    }
    (cluster.nodes[2].chip.masked_until).set(cluster.now + ROUND * 3 / 4);
    cluster.run(3);
    let slots = &cluster.nodes[2].slots;
    let correct = [FrameStatus::Correct; 2];
    assert!(
        slots.len() >= 12 && slots.iter().all(|(frames, _)| *frames == correct),
        "{slots:?}"
    );
}

#[test]
fn a_frame_that_the_line_refuses_or_loses_is_reported_in_its_own_slot() {
    for underruns in [false, true] {
        let mut cluster = Cluster::started(None);
        let tap = |tap: &mut Tap, on| (tap.refuses, tap.underruns) = (on, on && underruns);
        tap(&mut cluster.bus.borrow_mut()[1], true);
        cluster.run(2);
        let own = cluster.nodes[1].slots.iter().rfind(|(_, sent)| *sent);
        assert_eq!(own.unwrap().0, [FrameStatus::Invalid; 2]);
        tap(&mut cluster.bus.borrow_mut()[1], false);
        cluster.run(10);
        assert!(cluster.passes_round([1, 2]));
    }
}

#[test]
fn a_host_that_stops_silences_its_node() {
    let mut cluster = Cluster::started(None);
    cluster.nodes[1].task = None;
    cluster.run(4);
    assert_eq!(cluster.members(), [0b1101; 4]);
    assert_eq!(cluster.nodes[1].host.standing().state, State::Passive);
}

#[test]
fn a_node_that_has_published_nothing_says_so() {
    let mut cluster = Cluster::new(None);
    cluster.nodes[3].task = None;
    for _ in 0..20 {
        cluster.nodes[3].host.answer_life_sign();
        cluster.run(1);
    }
    let error = cluster.nodes[3].driver.error();
    assert!(matches!(error, Some(CniError::Unpublished(_))), "{error:?}");
    assert_eq!(cluster.bus.borrow()[3].sent, 0);
}

#[test]
fn a_channel_that_is_stuck_or_crackles_is_invalid_and_the_other_carries_on() {
    for (bursts, length) in [(1, 30_000), (3_000, 5)] {
        let mut cluster = Cluster::started(None);
        cluster.nodes[0].chip.latency.set(1500);
        (0..bursts).for_each(|burst| cluster.noise(1, cluster.now + 10 * burst, length));
        assert!(cluster.passes_round([3, 4]));
        let slots = &cluster.nodes[0].slots;
        let hit = [FrameStatus::Correct, FrameStatus::Invalid];
        assert!(slots.iter().any(|(frames, _)| *frames == hit));
        assert!(slots.iter().all(|(frames, _)| frames[0] == hit[0]));
    }
}

#[test]
fn a_frozen_controller_restarts_as_its_policy_says() {
    let delay = Ticks::new(5 * ROUND);
    for (policy, restarts) in [
        (Restart::NEVER, 0),
        (Restart::after(delay).at_most(2), 2),
        (Restart::after(delay), 4),
    ] {
        let mut cluster = Cluster::started(Some(policy));
        for _ in 0..4 {
            // Three frames in a row that are not acknowledged freeze it.
            cluster.bus.borrow_mut()[3].refuses = true;
            cluster.run(5);
            cluster.bus.borrow_mut()[3].refuses = false;
            cluster.run(15);
        }
        let node = &cluster.nodes[3];
        assert_eq!(node.switched_on.len(), 1 + restarts);
        for (on, frozen) in node.switched_on[1..].iter().zip(&node.frozen) {
            assert!((on - frozen).abs_diff(delay.get()) < 30);
        }
        assert_eq!(cluster.members()[0] == 0b1111, restarts == 4);
        cluster.nodes[3].driver.switch_on();
        cluster.run(10);
        assert_eq!(cluster.members(), [0b1111; 4]);
    }
}

#[test]
fn a_controller_that_is_switched_off_stays_off() {
    let mut cluster = Cluster::started(None);
    cluster.nodes[3].driver.switch_off();
    cluster.run(20);
    assert_eq!(cluster.members(), [0b111, 0b111, 0b111, 0]);
    let standing = cluster.nodes[3].host.standing();
    assert_eq!((standing.state, standing.mode), (State::Freeze, None));
}

#[test]
fn tasks_wake_for_each_slot_and_each_message() {
    let mut cluster = Cluster::started(None);
    let (host, handle) = (
        cluster.nodes[1].host.clone(),
        cluster.schedule.areas()[1].receive(0).unwrap(),
    );
    let mut data = [0; 2];
    let first = host.wait_for_message(handle, 0, &mut data, || unreachable!());
    let first = first.unwrap();
    // More tasks than there are places for their wakers.
    let wait = |_| {
        let host = host.clone();
        let task = async move { host.next_message(handle, first.version, &mut [0; 2]).await };
        (Box::pin(task), Wakes::woken())
    };
    let mut tasks: Vec<_> = (0..11).map(wait).collect();
    for (task, wakes) in &mut tasks {
        wakes.take();
        let waker = Waker::from(wakes.clone());
        let state = task.as_mut().poll(&mut Context::from_waker(&waker));
        assert!(state.is_pending());
    }
    let next = host.wait_for_message(handle, first.version, &mut data, || cluster.run(1));
    // A round has 200 macroticks of 5 µs.
    assert_eq!(next.unwrap().stamp, first.stamp + 200);
    for (task, wakes) in &mut tasks {
        assert!(wakes.take());
        let state = task.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        assert!(state.is_ready());
    }

    let (mut host, mut idles) = (host.clone(), 0);
    host.wait_for_slot(|| unreachable!());
    let before = host.slot_time();
    host.wait_for_slot(|| {
        idles += 1;
        cluster.run(1);
    });
    assert_eq!((idles, host.slot_time().since(before).get()), (1, 200));
}
