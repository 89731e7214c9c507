//! The hosts: the built-in application, the user's code, and the world's commands.

use serde_json::{Value, json};
use ttp_c::{
    CState, Event, FrameStatus, GlobalTime, Handle, MessageArea, Ppm, State, Status, Ticks,
    TimeGateway,
};

use super::Run;
use crate::report::Change;
use crate::ttp_c::{Host, HostError, HostInterface, Network, SlotEnd};
use crate::world::{Command, FaultKind, Request, World};
use crate::{Offset, Recorder, Time, signals};

/// A shadow asks for a role once it has missed the role's frame this often in a row. It waits
/// longer for a node that it has never heard, which may only be slow to start.
const PATIENCE: u32 = 2;
const STARTUP_PATIENCE: u32 = 32;

pub(super) struct Application {
    /// Each node that it shadows by itself, and how many more missed frames it will put up with.
    watched: Vec<(usize, u32)>,
    follows_gateway: bool,
    gateway: Option<Gateway>,
}

/// The time gateway's host. Its outside clock is the true time.
struct Gateway {
    control: TimeGateway,
    /// The last action time, true and global, at which it compared the clocks.
    last: Option<(Time, GlobalTime)>,
    lead: i64,
    worst: Time,
}

/// The messages that the host of `node` gives for the slot of `c_state`, with their handles. The time
/// gateway's is the simulator's.
fn hosts_messages<'a>(
    network: &'a Network,
    node: usize,
    c_state: &CState,
) -> impl Iterator<Item = (usize, Handle)> + use<'a> {
    let reserved = network.design().time_gateway.map(|gateway| gateway.message);
    let messages = network
        .frames(c_state)
        .map_or(&[][..], |frames| &frames.messages);
    (messages.iter())
        .filter(move |(message, _)| Some(*message) != reserved)
        .filter_map(move |(message, _)| {
            Some((*message, network.schedule.areas()[node].send(*message)?))
        })
}

impl Application {
    pub(super) fn new(network: &Network, world: &World, node: usize) -> Self {
        let design = network.design();
        let commanded = world
            .commands
            .iter()
            .any(|command| command.node == node && matches!(command.request, Request::Role(_)));
        let roles = design.nodes[node].shadow_for.iter().filter(|_| !commanded);
        let gateway = |_| Gateway {
            control: TimeGateway::new(&network.medl(node)),
            last: None,
            lead: 0,
            worst: Time::ZERO,
        };
        Self {
            watched: roles.map(|role| (*role, STARTUP_PATIENCE)).collect(),
            follows_gateway: design.time_gateway.is_some(),
            gateway: design
                .time_gateway
                .filter(|gateway| gateway.node == node)
                .map(gateway),
        }
    }

    /// Whether it has work after a slot.
    pub(super) fn is_watchful(&self) -> bool {
        self.follows_gateway || !self.watched.is_empty()
    }

    /// Publishes fresh values for the slot of `c_state`. They follow from the message and the
    /// round's global time, so the replicas of a unit agree.
    pub(super) fn publish(
        network: &Network,
        node: usize,
        c_state: &CState,
        wrong: bool,
        area: MessageArea<'_>,
    ) {
        let round = network.round_time(c_state);
        let mut buffer = [0; 240];
        for (message, handle) in hosts_messages(network, node, c_state) {
            let mut state = u64::from(round) << 32 | message as u64;
            for chunk in buffer
                .as_chunks_mut()
                .0
                .iter_mut()
                .take(handle.bytes().div_ceil(8))
            {
                state = (state ^ state >> 29)
                    .wrapping_add(1)
                    .wrapping_mul(0x9E37_79B9_7F4A_7C15);
                *chunk = state.to_be_bytes();
            }
            let (layout, cycles) = (
                &network.design().layouts[message],
                f64::from(round) / 65_536.0,
            );
            signals::sweep(layout, message, cycles, &mut buffer[..handle.bytes()]);
            buffer[0] ^= if wrong { node as u8 + 1 } else { 0 };
            // It fails only for a node with another design's MEDL, which then sends stale data.
            let _ = area.publish(handle, &buffer[..handle.bytes()]);
        }
    }

    pub(super) fn gateway_details(&self) -> Option<(String, Value)> {
        let gateway = self.gateway.as_ref()?;
        Some((
            "outside_clock".to_owned(),
            json!({ "lead_ns": gateway.lead / 1000, "max_offset_ns": gateway.worst.nanos() }),
        ))
    }
}

/// The messages that a user's host has given for the frames of one slot.
pub(super) struct Sending<'a> {
    pub(super) network: &'a Network,
    pub(super) node: usize,
    pub(super) c_state: &'a CState,
    pub(super) area: MessageArea<'a>,
}

impl Sending<'_> {
    /// Each message's name and handle.
    fn messages(&self) -> impl Iterator<Item = (&str, Handle)> {
        let names = &self.network.design().message_names;
        hosts_messages(self.network, self.node, self.c_state)
            .map(|(message, handle)| (names.name(message), handle))
    }

    /// Only the simulator has written a message whose version is 1.
    pub(super) fn warn_of_unpublished(&self, recorder: &mut Recorder<'_>) {
        for (name, handle) in self.messages() {
            let reading = self.area.read(handle, &mut [0; 256][..handle.bytes()]);
            if reading.is_ok_and(|reading| reading.version == 1) {
                let detail = format_args!(
                    "has not published `{name}` before its slot, so a real node would send no frame"
                );
                recorder.warn(self.node, detail);
            }
        }
    }

    pub(super) fn report_unpublished(
        &self,
        now: Time,
        missing: Handle,
        recorder: &mut Recorder<'_>,
    ) {
        let node = self.network.design().node_names.name(self.node);
        if let Some((name, _)) = self.messages().find(|(_, handle)| *handle == missing) {
            let detail =
                format_args!("{node} sends no frame, as its host has never published `{name}`");
            recorder.violation(now, "unpublished", detail);
        }
    }

    /// Inverts the messages, each node in its own way, and returns their right values.
    pub(super) fn spoil(&self) -> Vec<(Handle, Vec<u8>)> {
        let spoil = |(_, handle): (_, Handle)| {
            let mut right = vec![0; handle.bytes()];
            let reading = self.area.read(handle, &mut right).ok();
            reading.filter(|reading| reading.status != Status::Empty)?;
            let mut wrong = Vec::from_iter(right.iter().map(|byte| !byte));
            wrong[0] ^= self.node as u8;
            self.area.publish(handle, &wrong).ok()?;
            Some((handle, right))
        };
        self.messages().filter_map(spoil).collect()
    }

    pub(super) fn restore(&self, right: Vec<(Handle, Vec<u8>)>) {
        for (handle, data) in right {
            self.area
                .publish(handle, &data)
                .expect("it has just been read");
        }
    }
}

impl Gateway {
    fn compare(&mut self, network: &Network, action_time: Time, global: GlobalTime) -> i16 {
        let round = network.round();
        // After a gap the global time may have wrapped or started anew, so only its rate counts.
        let follows = |(then, before): &(Time, GlobalTime)| {
            action_time - *then < round * 2
                && network.schedule.timing().time(global.since(*before)) == round
        };
        if let Some((then, _)) = self.last.replace((action_time, global)).filter(follows) {
            self.lead += round.offset_from(action_time - then).picos();
            self.worst = self.worst.max(Offset::from_picos(self.lead).magnitude());
        }
        self.control
            .correction(self.lead, Ticks::new(round.picos()))
            .get()
    }
}

impl Run<'_, '_> {
    /// Runs `code` on the node's host interface, unless the host is off or stalled.
    pub(super) fn with_interface<R>(
        &mut self,
        number: usize,
        code: impl FnOnce(Option<&mut dyn Host>, &mut HostInterface<'_, '_>) -> R,
    ) -> Option<R> {
        if !self.nodes[number].powered || self.suffers(number, FaultKind::HostStall) {
            return None;
        }
        let node = &mut self.nodes[number];
        let (network, now, area) = (self.network, self.now, node.cni.area());
        let mut interface = HostInterface {
            network,
            node: number,
            now,
            controller: &mut node.controller,
            area,
            timeout: None,
        };
        let result = code(
            self.hosts[number]
                .as_mut()
                .map(|host| &mut **host as &mut dyn Host),
            &mut interface,
        );
        if let Some(time) = interface.timeout {
            self.handle(number, Event::SetTimeout(Some(time)));
        }
        Some(result)
    }

    pub(super) fn call_host(
        &mut self,
        node: usize,
        call: impl FnOnce(&mut dyn Host, &mut HostInterface<'_, '_>),
    ) {
        self.with_interface(node, |host, interface| {
            host.map(|host| call(host, interface))
        });
    }

    pub(super) fn command(&mut self, command: &Command) {
        let (wish, result) = match &command.request {
            Request::Mode(mode) => (
                format!("asks for mode {mode}"),
                self.with_interface(command.node, |_, host| host.request_mode(mode)),
            ),
            Request::Role(role) => (
                format!("asks for the role of {role}"),
                self.with_interface(command.node, |_, host| host.request_role(role)),
            ),
            Request::ClearMode => {
                let cleared = self.with_interface(command.node, |_, host| host.clear_mode());
                (
                    "asks to clear the pending mode change".to_owned(),
                    cleared.map(Ok),
                )
            }
            Request::SwitchOff => self.switch(command.node, false),
            Request::SwitchOn => self.switch(command.node, true),
        };
        let detail = match result {
            Some(Ok(())) => wish,
            Some(Err(error)) => format!("{wish} in vain: {error}"),
            None => format!("{wish} in vain: its host is not running"),
        };
        self.recorder.change(
            self.now,
            Some(command.node),
            Change::other("command", detail),
        );
    }

    fn switch(&mut self, node: usize, on: bool) -> (String, Option<Result<(), HostError>>) {
        let running = self.with_interface(node, |_, _| Ok(()));
        if running.is_some() {
            self.nodes[node].switched_off = !on;
            self.handle(
                node,
                if on {
                    Event::SwitchOn
                } else {
                    Event::SwitchOff
                },
            );
        }
        let position = if on { "on" } else { "off" };
        (format!("switches its controller {position}"), running)
    }

    pub(super) fn after_slot(&mut self, number: usize, end: &SlotEnd, action_time: Time) {
        let (
            network,
            SlotEnd {
                c_state,
                sender,
                status,
                sent,
            },
        ) = (self.network, *end);
        let node = &mut self.nodes[number];
        if let Some(message) = network
            .design()
            .time_gateway
            .filter(|gateway| Some(gateway.node) == sender)
            .map(|gateway| gateway.message)
        {
            let (area, handles, mut ppm) =
                (node.cni.area(), &network.schedule.areas()[number], [0; 2]);
            if handles.receive(message).is_some_and(|handle| {
                area.read(handle, &mut ppm)
                    .is_ok_and(|read| read.status.is_correct())
            }) {
                // A value beyond the bound is refused, and the last one stays.
                let _ = node
                    .controller
                    .set_rate_correction(Ppm::new(i16::from_be_bytes(ppm)));
            }
            if let Some((gateway, handle)) =
                node.application.gateway.as_mut().zip(handles.send(message))
            {
                let _ = area.publish(
                    handle,
                    &gateway
                        .compare(network, action_time, c_state.time)
                        .to_be_bytes(),
                );
            }
        }
        let automatic = self.hosts[number].is_none() && !self.stage.has(number);
        if let Some((role, patience)) = node
            .application
            .watched
            .iter_mut()
            .find(|(role, _)| automatic && Some(*role) == sender)
        {
            let (flag, held) = (network.design().nodes[*role].flag, node.controller.role());
            *patience = if status == FrameStatus::Correct {
                PATIENCE
            } else {
                patience.saturating_sub(1)
            };
            let forestalled = held == flag
                && status == FrameStatus::Correct
                && !sent
                && node.controller.state() == State::Passive;
            if forestalled || *patience == 0 && held.is_none() {
                // It is refused only if the controller has just frozen.
                let _ = node.controller.request_role(flag.filter(|_| !forestalled));
            }
        }
        self.call_host(number, |host, interface| host.after_slot(interface, end));
    }
}
