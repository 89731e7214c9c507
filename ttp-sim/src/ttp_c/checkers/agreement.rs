//! The properties `membership`, `agreement` and `recovery`: all nodes have one true view.

use ttp_c::{CState, Controller, FrameStatus, Membership, SlotReport};

use super::Checker;
use crate::{Recorder, Time};

/// What one node makes of a slot.
#[derive(Clone, Copy, Debug)]
pub(super) struct View {
    node: usize,
    c_state: CState,
}

impl Checker<'_> {
    #[inline]
    pub(super) fn check_view(
        &mut self,
        node: usize,
        at: Time,
        report: &SlotReport<'_>,
        recorder: &mut Recorder<'_>,
    ) {
        let view = View {
            node,
            c_state: report.c_state,
        };
        // The node waits for its second successor to decide on the sender (8.3.3).
        if report.status == FrameStatus::Tentative {
            return;
        }
        match self.view {
            Some(first) if first.c_state == view.c_state => {}
            Some(first) => self.disagree(first, view, at, report, recorder),
            None => {
                self.view = Some(view);
                self.check_sender(node, at, report, recorder);
            }
        }
    }

    #[cold]
    fn disagree(
        &self,
        first: View,
        view: View,
        at: Time,
        report: &SlotReport<'_>,
        recorder: &mut Recorder<'_>,
    ) {
        if self.truth.is_disturbed(at) {
            return;
        }
        let (ours, theirs) = (view.c_state, first.c_state);
        let (property, what) = if ours.time != theirs.time {
            ("agreement", "global time")
        } else if (CState {
            membership: theirs.membership,
            ..ours
        }) != theirs
        {
            ("agreement", "mode")
        } else {
            ("membership", "members")
        };
        let (name, other) = (self.name(view.node), self.name(first.node));
        recorder.violation(
            at,
            property,
            format_args!("{name} and {other} disagree on the {what}"),
        );
        self.check_arrival(view.node, at, report, None, recorder);
    }

    /// The sender's flag must show whether it sent.
    fn check_sender(
        &mut self,
        node: usize,
        at: Time,
        report: &SlotReport<'_>,
        recorder: &mut Recorder<'_>,
    ) {
        let Some(flag) = report.entry.sender() else {
            return;
        };
        let member = report.c_state.membership.contains(flag);
        let crashed = &mut self.crashed[usize::from(flag.get())];
        if let Some(crashed) =
            crashed.take_if(|crashed| !member || *crashed + self.truth.round < at)
        {
            let phase = self
                .network
                .schedule
                .timing()
                .time(report.entry.transmission_phase());
            let detection = &mut recorder.report.detection;
            *detection = (*detection).max((!member).then(|| at + phase - crashed));
        }
        let (verdict, truth) = match self.sent_in(report, at) {
            Some(sent) if !member && self.is_due(sent, at) => ("drops", "sent"),
            Some(sent) if member && !sent.intact => ("keeps", "sent nothing good"),
            None if member => ("keeps", "was silent"),
            _ => return,
        };
        if let Some(owner) = self
            .network
            .owner(flag)
            .filter(|_| !self.truth.is_disturbed(at))
        {
            let (name, owner) = (self.name(node), self.name(owner));
            recorder.violation(
                at,
                "membership",
                format_args!("{name} {verdict} {owner}, which {truth}"),
            );
            self.check_arrival(node, at, report, None, recorder);
        }
    }

    pub(super) fn check_recovery(
        &self,
        controllers: &[Option<&Controller<'_>>],
        recorder: &mut Recorder<'_>,
    ) {
        let powered = || {
            controllers
                .iter()
                .enumerate()
                .filter_map(|(node, controller)| Some((node, (*controller)?)))
        };
        // Whether a flag's own node or a shadow sends under it is all the same.
        let expected: Membership = powered()
            .filter(|(node, _)| !self.truth.nodes[*node].silent)
            .filter_map(|(_, controller)| controller.role())
            .collect();
        for (node, controller) in powered() {
            let ending = match controller.c_state() {
                None => format!("in {}", controller.state().name()),
                Some(c_state) => {
                    // A flag whose node has no turn in this mode stays as it was.
                    let differs =
                        Membership::from_bits(c_state.membership.bits() ^ expected.bits());
                    if !differs
                        .iter()
                        .any(|flag| self.network.has_turn(flag, c_state.mode))
                    {
                        continue;
                    }
                    format!(
                        "with the members {}",
                        self.network.member_names(c_state.membership).join(", ")
                    )
                }
            };
            let name = self.name(node);
            recorder.violation(
                self.world.duration,
                "recovery",
                format_args!("{name} ends {ending}"),
            );
        }
    }
}
