//! One call for a whole slot, work done ahead, and services that are left out.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ttp_c::*;

use crate::bench::*;

/// A copy of the bench's controller with a message area of its own, and all that it has told and sent.
struct Twin {
    controller: Controller<'static>,
    cni: Cni<'static>,
    told: Vec<String>,
}

impl Twin {
    fn of(bench: &Bench<'static>) -> Self {
        let cni = Bench::listening().cni;
        let (controller, told) = (bench.controller().clone(), Vec::new());
        Self {
            controller,
            cni,
            told,
        }
    }

    fn call(&mut self, now: Instant, activities: &[Option<Activity<'_>>; 2], is_whole: bool) {
        let mut note = |cni: &Cni<'_>, action: Action<'_>| {
            self.told.push(format!("{action:?}"));
            if let Action::Send(send) = action {
                let buffers = &mut [[0; 30]; 2];
                (self.told).extend(
                    cni.assemble(&send, buffers)
                        .unwrap()
                        .map(|frame| format!("{frame:?}")),
                );
            }
        };
        if is_whole {
            let actions = (self
                .controller
                .handle_slot(now, activities, Some(&[None; 2])))
            .actions;
            self.cni.update_all(&actions).unwrap();
            let all = Vec::from_iter(actions.clone());
            let any = |is: fn(&Action<'_>) -> bool| all.iter().any(is);
            assert_eq!(
                [
                    actions.slot().is_some(),
                    actions.life_sign().is_some(),
                    actions.transmission().is_some(),
                    actions.has_frame(),
                    actions.has_change()
                ],
                [
                    any(|action| matches!(action, Action::Slot(_))),
                    any(|action| matches!(action, Action::LifeSign(_))),
                    any(|action| matches!(action, Action::Send(_))),
                    any(|action| matches!(action, Action::Frame(_))),
                    any(|action| matches!(
                        action,
                        Action::State(_) | Action::Membership(_) | Action::Mode(_)
                    )),
                ]
            );
            actions.for_each(|action| note(&self.cni, action));
            if let Some(entry) = self.controller.prepare() {
                self.cni.prepare(entry);
            }
        } else {
            // The frames come a tick before the timer, as they would have to.
            let activities = activities
                .iter()
                .flatten()
                .map(|frame| (now - Ticks::ONE, Event::from(*frame)));
            for (now, event) in activities.chain([(now, Event::Timer)]) {
                for action in self.controller.handle(now, event).actions {
                    self.cni.update(&action).unwrap();
                    note(&self.cni, action);
                }
            }
        }
        (self.controller).set_host_life_sign(self.controller.life_sign().answer());
    }

    fn messages(&self) -> Vec<(Status, u32, [u8; 2])> {
        let read = |handle| {
            let mut data = [0; 2];
            let reading = self.cni.area().read(handle, &mut data).unwrap();
            (reading.status, reading.stamp, data)
        };
        Vec::from_iter(
            (0..4)
                .filter_map(|message| SCHEDULE.areas()[1].receive(message))
                .map(read),
        )
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn one_call_for_a_slot_does_what_a_call_for_each_event_does(slots in vec((0..16_u8, 0..16_u8, any::<u8>()), 1..40)) {
        let bench = Bench::active();
        let mut twins = [Twin::of(&bench), Twin::of(&bench)];
        for ((zero, one, byte), slot) in slots.into_iter().zip(6..) {
            let both = |twins: &mut [Twin; 2], late: u64, activities: &[_; 2]| {
                let now = twins[0].controller.deadline()? + Ticks::new(late);
                twins[0].call(now, activities, false);
                twins[1].call(now, activities, true);
                Some(())
            };
            both(&mut twins, 0, &[None; 2]);
            let Some(&c_state) = twins[0].controller.c_state() else { break };
            let request = if byte < 48 { byte % 5 } else { 0 };
            let mut script = Script { c_state, ..Script::x(slot, 0) }.in_mode(c_state.mode.get()).asking(request);
            script.c_state.membership = Membership::from_bits(c_state.membership.bits() | 1 << (slot % 4));
            let frames = [(Channel::Zero, zero), (Channel::One, one)].map(|(channel, fate)| {
                let mut script = script.carrying([byte, fate]);
                if fate < 3 {
                    script.c_state.membership = script.c_state.membership.without(Flag::new(1).unwrap());
                }
                (channel, fate, script.bytes(&SCHEDULE, channel))
            });
            let (start, end) = (at(script.start), at(script.start + 1408));
            let mut activities = frames.each_ref().map(|(channel, fate, bytes)| match fate {
                3 => None,
                4 => Some(Activity::noise(*channel, start, end)),
                _ => Some(Activity::frame(*channel, start, end, bytes)),
            });
            activities.rotate_left(usize::from(byte & 1));
            let is_late = byte > 250;
            if is_late {
                // Only a late driver's timer reports more than one slot.
                both(&mut twins, 2 * SLOT, &[None; 2]);
            } else {
                both(&mut twins, 0, &activities);
            }
            prop_assert_eq!(&twins[0].told, &twins[1].told);
            prop_assert_eq!(twins[0].messages(), twins[1].messages());
            prop_assert_eq!(twins[0].controller.deadline(), twins[1].controller.deadline());
            if is_late {
                break;
            }
        }
    }
}

#[test]
fn the_next_entry_is_prepared_once_in_a_transmission_phase() {
    let mut controller = Bench::active().controller().clone();
    let mut senders = Vec::new();
    for _ in 0..4 {
        _ = controller.handle(controller.deadline().unwrap(), Event::Timer);
        let mut sender = || Some(controller.prepare()?.sender()?.get());
        senders.push([sender(), sender()]);
    }
    // Slots 2 and 3 begin and end.
    assert_eq!(
        senders,
        [[Some(3), None], [None; 2], [Some(0), None], [None; 2]]
    );
}

#[test]
fn a_service_may_be_left_out_only_if_the_medl_does_not_use_it() {
    let replicated = compile_edited(
        "unit = [{ name = 'pair', nodes = ['0', '3'] }]",
        "",
        |text| text.replace(r#"sender = "0""#, r#"sender = "pair""#),
    );
    let words = [const { Word::new(0) }; 99];
    let refusal = |services: Services, image| {
        (services.node(Medl::new(image).unwrap(), MessageArea::new(&words))).err()
    };
    let (basic, left_out) = (Services::BASIC, |method| Some(CniError::LeftOut(method)));
    // Node 4 is a shadow, which never cold starts.
    assert_eq!(refusal(basic, SCHEDULE.image(4)), None);
    assert_eq!(
        refusal(basic, SCHEDULE.image(1)),
        left_out("with_cold_start")
    );
    assert_eq!(refusal(basic.with_cold_start(), SCHEDULE.image(1)), None);
    assert_eq!(refusal(basic, replicated.image(4)), left_out("with_votes"));
    assert_eq!(refusal(basic.with_votes(), replicated.image(4)), None);
}
