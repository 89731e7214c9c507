//! From a node's character to edges on the line, through whatever faults there are.

use rand::Rng;
use ttp_a::uart::{BitCell, Level, Transmitter};
use ttp_a::{Bus, Character, Instant};
use ttp_medl::rodl::compile::Usage;

use super::bus::{Audience, MONITOR};
use super::{Happening, Run};
use crate::Time;
use crate::ttp_a::time;
use crate::world::{Fault, FaultKind};

/// A character as some receivers get it.
#[derive(Clone, Copy)]
struct Copy {
    audience: Audience,
    character: Character,
    delay: Time,
    corrupted: bool,
}

impl Copy {
    const fn whole(audience: Audience, character: Character) -> Self {
        Self {
            audience,
            character,
            delay: Time::ZERO,
            corrupted: false,
        }
    }
}

fn audience_of(fault: &Fault) -> Audience {
    fault.receivers.as_ref().map_or(Audience::MAX, |nodes| {
        nodes.iter().fold(0, |all, node| all | 1 << node)
    })
}

fn is_early(fault: &Fault) -> bool {
    fault.kind == FaultKind::Delay && fault.by.picos() < 0
}

impl Run<'_, '_, '_> {
    /// Sends a character from now on, timed by the node's own clock, which reads `local`. Returns
    /// how late it reaches the other nodes, if it reaches any.
    pub(super) fn transmit(
        &mut self,
        node: usize,
        bus: Bus,
        character: Character,
        local: Instant,
    ) -> Option<Time> {
        let whole = Copy::whole(Audience::MAX, character);
        if self.faults.is_empty() {
            self.put_on_line(node, bus, whole, local);
            return Some(Time::ZERO);
        }
        let others = self.lines[bus.index()].attached & !MONITOR & !(1 << node);
        let copies = self.through_faults(node, bus, whole, None);
        copies
            .iter()
            .for_each(|copy| self.put_on_line(node, bus, *copy, local));
        copies
            .iter()
            .filter(|copy| copy.audience & others != 0)
            .map(|copy| copy.delay)
            .min()
    }

    /// Splits the receivers by what each gets. A fault hits a character whole or not at all.
    /// `early` is the fault whose doing the character is.
    fn through_faults(
        &mut self,
        node: usize,
        bus: Bus,
        whole: Copy,
        early: Option<usize>,
    ) -> Vec<Copy> {
        let mut copies = vec![whole];
        for &number in self.faults.iter().filter(|number| Some(**number) != early) {
            let fault = &self.world.faults[number];
            let hit = match (fault.kind, fault.node) {
                _ if !fault.affects_channel(bus.index()) => continue,
                (FaultKind::Deaf, Some(deaf)) => 1 << deaf,
                (
                    FaultKind::Drop | FaultKind::Corrupt | FaultKind::Delay | FaultKind::Babble,
                    Some(sender),
                ) if sender == node && self.random.random::<f64>() < fault.probability => {
                    audience_of(fault)
                }
                _ => continue,
            };
            let bit = self.random.random_range(0..9);
            for index in 0..copies.len() {
                let mut changed = Copy {
                    audience: copies[index].audience & hit,
                    ..copies[index]
                };
                copies[index].audience &= !hit;
                match fault.kind {
                    // One flipped bit a character, however many faults there are.
                    FaultKind::Corrupt if !std::mem::replace(&mut changed.corrupted, true) => {
                        let cells = changed.character.cells() >> 1 ^ 1 << bit;
                        changed.character = Character::from_bits(cells as u8, cells & 0x100 != 0)
                            .with_framing_error(changed.character.has_framing_error());
                    }
                    FaultKind::Corrupt => {}
                    FaultKind::Delay if !is_early(fault) => changed.delay += fault.by.magnitude(),
                    _ => continue,
                }
                copies.push(changed);
            }
            copies.retain(|copy| copy.audience != 0);
        }
        copies
    }

    fn put_on_line(&mut self, node: usize, bus: Bus, copy: Copy, local: Instant) {
        // A long delay must not fill the agenda with what comes after the end.
        if self.now + copy.delay > self.world.duration {
            return;
        }
        let of = &self.nodes[node];
        // Over one character the oscillator's rate stands still.
        let tick = self.network.tick.picos() as f64 / (1.0 + of.clock.error(self.now));
        for (at, level) in Transmitter::new(copy.character, local, of.uarts[bus.index()].cell) {
            let at = self.now
                + copy.delay
                + Time::from_picos((at.since(local).get() as f64 * tick) as u64);
            self.agenda.add(
                at,
                Happening::Edge {
                    bus,
                    level,
                    sender: Some(node as u8),
                    audience: copy.audience,
                },
            );
        }
    }

    /// Sends a character at the exact bit rate, which no machine has asked for.
    fn inject(&mut self, node: usize, bus: Bus, copy: Copy) {
        let cell = self.cell();
        for (at, level) in
            Transmitter::new(copy.character, Instant::ZERO, BitCell::from_256ths(256))
        {
            let edge = Happening::Edge {
                bus,
                level,
                sender: Some(node as u8),
                audience: copy.audience,
            };
            self.agenda
                .add(self.now + copy.delay + cell * at.ticks(), edge);
        }
    }

    fn cell(&self) -> Time {
        time(self.network.design.timing().bit_cells(1000)) / 1000
    }

    /// Noise holds the line low for up to a cell and a half at a time, and never leaves it high for
    /// half a cell. A babbler sends random data bytes back to back.
    pub(super) fn disturb(&mut self, number: usize, bus: Bus) {
        let (fault, cell) = (&self.world.faults[number], self.cell());
        if !fault.is_active(self.now) {
            return;
        }
        let next = match fault.node.filter(|_| fault.kind == FaultKind::Babble) {
            Some(node) => {
                if self.nodes[node].device.is_some()
                    && self.lines[bus.index()].attached >> node & 1 != 0
                {
                    let character = Character::data(
                        self.network.design.timing().profile(),
                        self.random.random(),
                    );
                    self.inject(node, bus, Copy::whole(Audience::MAX, character));
                }
                cell * 11
            }
            None => {
                let low = cell.scaled(self.random.random_range(0.05..1.5));
                let edge = |level| Happening::Edge {
                    bus,
                    level,
                    sender: None,
                    audience: Audience::MAX,
                };
                self.agenda.add(self.now, edge(Level::Low));
                self.agenda.add(self.now + low, edge(Level::High));
                low + cell.scaled(self.random.random_range(0.05..0.45))
            }
        };
        self.agenda
            .add(self.now + next, Happening::Disturb { fault: number, bus });
    }

    /// A machine cannot be asked for a byte before it has decided to send it. So for a slave that
    /// is early, the simulator takes the slots from the RODL when a periodic round begins.
    pub(super) fn plan_early_bytes(&mut self, bus: Bus, mode: usize) {
        let design = &self.network.design;
        for &number in &self.faults {
            let fault = &self.world.faults[number];
            if !is_early(fault) || !fault.affects_channel(bus.index()) {
                continue;
            }
            for (slot, usage) in design.round(mode, bus).iter().enumerate() {
                if matches!(usage, Usage::Byte { message, .. } if design.messages()[*message].sender == fault.node)
                    && let Some(start) = self.checkers.slot_start(bus, slot)
                {
                    self.agenda.add(
                        (start + fault.by).max(self.now),
                        Happening::Early {
                            fault: number,
                            bus,
                            slot,
                        },
                    );
                }
            }
        }
    }

    pub(super) fn send_early(&mut self, number: usize, bus: Bus, slot: usize) {
        let fault = &self.world.faults[number];
        let Some(device) = fault.node.and_then(|node| self.nodes[node].device.as_ref()) else {
            return;
        };
        // Once the fault is over the slave's own byte gets through, and must not meet this one.
        let own_turn =
            self.now + fault.by.magnitude() + time(self.network.design.timing().window());
        if !device.takes_part(bus) || !fault.is_active(own_turn) {
            return;
        }
        let (node, Some(byte)) = (
            device.node,
            self.checkers.fills_slot(bus, slot, device, self.now),
        ) else {
            return;
        };
        let character = Character::data(self.network.design.timing().profile(), byte);
        let whole = Copy::whole(audience_of(fault), character);
        for copy in self.through_faults(node, bus, whole, Some(number)) {
            self.inject(node, bus, copy);
        }
    }
}
