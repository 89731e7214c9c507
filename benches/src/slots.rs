//! Whole TTP/C slots: every call to one controller, replayed from a simulated bus.

use std::hint::black_box;

use ttp_c::*;
use ttp_sim::trace::{Packet, Trace};
use ttp_sim::ttp_c::Network;
use ttp_sim::world::{Command, Fault, FaultKind, Request, World};
use ttp_sim::{Cluster, Time};

use crate::{Workload, network};

/// A call's time and event.
pub(crate) type Call = (Instant, Event<'static>);

/// A frame's start, duration, channel, sender and bytes.
type Captured = (Time, Time, Channel, Option<usize>, &'static [u8]);

#[derive(Default)]
struct Capture(Vec<Captured>);

impl Trace for Capture {
    fn packet(&mut self, packet: &Packet<'_>) {
        self.0.push((
            packet.at,
            packet.duration,
            Channel::BOTH[packet.channel],
            packet.sender,
            packet.bytes.to_vec().leak(),
        ));
    }
}

/// A controller with its message area.
#[derive(Clone)]
pub(crate) struct Node {
    controller: Controller<'static>,
    cni: Cni<'static>,
}

impl Node {
    pub(crate) fn new(network: &'static Network, node: usize) -> Self {
        let (medl, handles) = (
            Medl::new(network.schedule().image(node)).unwrap(),
            &network.schedule().areas()[node],
        );
        let area =
            MessageArea::new(Vec::from_iter((0..handles.words()).map(|_| Word::new(0))).leak());
        for handle in (0..network.schedule().design().messages.len())
            .filter_map(|message| handles.send(message))
        {
            area.publish(handle, &vec![0x5A; handle.bytes()]).unwrap();
        }
        Self {
            controller: Controller::new(medl),
            cni: Cni::new(&medl, area).unwrap(),
        }
    }

    /// Reads every action, and returns the status of a slot that has ended.
    #[inline]
    pub(crate) fn call<const MESSAGES: bool>(
        &mut self,
        (now, event): &Call,
    ) -> Option<FrameStatus> {
        let (mut status, mut life_sign) = (None, None);
        let step = self.controller.handle(*now, *event);
        black_box(step.deadline);
        for action in step.actions {
            if MESSAGES {
                self.cni.update(&action).unwrap();
            }
            match action {
                Action::Send(send) => self
                    .cni
                    .assemble(&send, &mut [[0; MAX_FRAME_BYTES]; 2])
                    .unwrap()
                    .for_each(|frame| _ = black_box(frame)),
                Action::Frame(frame) => _ = black_box(frame.data()),
                Action::Slot(slot) => status = Some(slot.status),
                Action::LifeSign(sign) => life_sign = Some(sign),
                _ => {}
            }
        }
        life_sign
            .into_iter()
            .for_each(|sign| self.controller.set_host_life_sign(sign.answer()));
        status
    }
}

/// The calls that `node` gets in `world`, whose clocks must be perfect.
pub(crate) fn calls(network: &'static Network, world: &World, node: usize) -> Vec<Call> {
    let mut capture = Capture::default();
    network.run(world, &mut capture);
    let instant = |time: Time| {
        Instant::from_ticks(
            time.picos() / network.schedule().design().nodes[node].microtick.picos(),
        )
    };
    let (mut subject, mut calls) = (Node::new(network, node), Vec::new());
    let mut give = |subject: &mut Node, call: Call| {
        subject.call::<true>(&call);
        calls.push(call);
    };
    give(&mut subject, (Instant::ZERO, Event::SwitchOn));
    for (start, duration, channel, _, bytes) in capture
        .0
        .into_iter()
        .filter(|packet| packet.3 != Some(node))
    {
        let end = instant(start + duration);
        while let Some(deadline) = subject
            .controller
            .deadline()
            .filter(|deadline| *deadline < end)
        {
            give(&mut subject, (deadline, Event::Timer));
        }
        give(
            &mut subject,
            (
                end,
                Activity::frame(channel, instant(start), end, bytes).into(),
            ),
        );
    }
    assert!(
        subject.controller.state().is_synchronised(),
        "the replay has gone astray"
    );
    calls
}

/// Node 1's last slot at `position` in a cluster of N-frames. With `lost`, its last frame is lost,
/// so that its first successor's frames take both checks.
fn slot<const MESSAGES: bool>(
    name: &str,
    (nodes, bytes): (usize, u8),
    position: u16,
    lost: bool,
) -> Workload {
    let node = |n| {
        format!(
            "[[node]]\nname = '{n}'\nmay_change_mode = true\n[[message]]\nname = '{n}'\nsender = '{n}'\nbytes = {bytes}\n"
        )
    };
    let modes =
        "mode = [{ name = 'x', successors = 'n' }, { name = 'n', frame = 'n', joinable = false }]";
    let network = network(&format!(
        "protocol = 'ttp-c'\n{modes}\n{}",
        String::from_iter((0..nodes).map(node))
    ));
    let round = network.schedule().timing().round();
    let mut world = World::new(nodes, round * 12);
    world
        .commands
        .push(Command::new(round * 6, 0, Request::Mode("n".to_owned())));
    world.faults.extend(lost.then(|| {
        Fault::new(FaultKind::Drop, round * 10)
            .until(round * 11)
            .of(1)
    }));

    let (mut subject, mut start, mut events, mut found) = (
        Node::new(network, 1),
        Node::new(network, 1),
        Vec::new(),
        None,
    );
    for call in calls(network, &world, 1) {
        events.push(call);
        if let Some(status) = subject.call::<true>(&call) {
            let c_state = subject
                .controller
                .c_state()
                .filter(|c_state| c_state.mode.get() == 2 && c_state.round_slot.get() == position);
            let slot = (
                std::mem::replace(&mut start, subject.clone()),
                std::mem::take(&mut events),
            );
            if c_state.is_some()
                && status
                    == if lost {
                        FrameStatus::Tentative
                    } else {
                        FrameStatus::Correct
                    }
            {
                found = Some(slot);
            }
        }
    }
    let (before, calls) = found.expect("the run has such a slot");
    assert_eq!(calls.len(), if position == 1 { 2 } else { 4 });
    Workload::on_copies(format!("ttp-c/{name}"), before, move |node| {
        calls
            .iter()
            .for_each(|call| _ = node.call::<MESSAGES>(black_box(call)))
    })
}

pub(crate) fn all() -> Vec<Workload> {
    vec![
        slot::<true>("send/16", (4, 16), 1, false),
        slot::<false>("receive/16", (4, 16), 0, false),
        slot::<true>("receive-and-store/16", (4, 16), 0, false),
        slot::<false>("receive/16-of-64-nodes", (64, 16), 0, false),
        slot::<false>("receive/240", (4, 240), 0, false),
        slot::<false>("acknowledge/240", (4, 240), 2, false),
        slot::<false>("acknowledge-both-checks/240", (4, 240), 2, true),
    ]
}
