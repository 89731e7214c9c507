//! Schedules that no compiler wrote.

use std::time::Duration;

use ttp_medl::rodl::*;

const TIMING: Timing = Timing::new(Profile::Standard, 10_000, Duration::from_millis(20));
const PAIR: Port = Port::new(0, 0, 2);

fn table(slots: &[Slot]) -> Vec<Record> {
    [round(0, slots.len() as u8)]
        .into_iter()
        .chain(slots.iter().map(|slot| slot.record()))
        .collect()
}

#[test]
fn a_message_s_bytes_must_be_whole_and_in_order() {
    let (first, second) = (Slot::send(PAIR, 0), Slot::send(PAIR, 1));
    assert_eq!(verify_rodls(&table(&[first, Slot::RESYNC, second])), Ok(()));
    assert_eq!(
        verify_rodls(&table(&[
            first.original(),
            first.repeat(),
            second.original(),
            second.repeat()
        ])),
        Ok(())
    );
    for (slots, position) in [
        (&[first][..], 1),
        (&[second, first], 1),
        (&[first, first, second], 2),
        (&[first, Slot::receive(PAIR, 1)], 2),
        (&[first, Slot::send(Port::new(1, 0, 2), 1)], 2),
        (&[first.original(), second], 2),
        (&[first, second.repeat()], 2),
        (
            &[
                Slot::send(Port::new(0, 255, 2), 0),
                Slot::send(Port::new(0, 255, 2), 1),
            ],
            2,
        ),
    ] {
        assert_eq!(
            verify_rodls(&table(slots)),
            Err(ScheduleError::Rodl(position)),
            "{slots:?}"
        );
    }
}

#[test]
fn a_rodl_needs_a_name_of_its_own_and_at_most_124_slots() {
    assert_eq!(verify_rodls(&table(&[Slot::IDLE; 124])), Ok(()));
    for table in [
        table(&[Slot::IDLE; 125]),
        vec![round(63, 0)],
        vec![round(126, 0)],
        vec![round(200, 0)],
        vec![round(0, 1)],
        vec![Slot::IDLE.record()],
    ] {
        assert_eq!(verify_rodls(&table), Err(ScheduleError::Rodl(0)));
    }
    assert_eq!(
        verify_rodls(&[round(1, 0), round(1, 0)]),
        Err(ScheduleError::Rodl(1))
    );
}

#[test]
fn a_schedule_s_parts_must_agree() {
    let rodls = table(&[Slot::receive(PAIR, 0), Slot::receive(PAIR, 1)]);
    let master =
        |timing, rank| Schedule::new(timing, 0).on(Bus::First, Attachment::master(&rodls, rank));
    let message = Message::new(PAIR, DataType::StandardAnalog, 0).sent_by(1);
    let (good, own, short) = (
        [message.record()],
        [Message::new(PAIR, DataType::Free, 0).record()],
        [Message::new(PAIR, DataType::ShortAnalog, 0)
            .sent_by(1)
            .record()],
    );
    let (only, fusions) = (
        Rank::new(0, 1),
        [Fusion::new(&[0, 1], ttp_medl::rodl::Tolerance::ONE_STEP, 7).record()],
    );
    let sound = master(TIMING, only).with_messages(&good);
    assert_eq!(sound.verify(), Ok(()));
    for (schedule, error) in [
        (Schedule::new(TIMING, 0), ScheduleError::Node),
        (master(TIMING, Rank::new(1, 1)), ScheduleError::Node),
        (sound.with_oscillator(Oscillator::Rc), ScheduleError::Node),
        (
            sound.with_timing(Timing::new(Profile::Standard, 0, Duration::MAX)),
            ScheduleError::Rate,
        ),
        (
            sound.with_timing(TIMING.with_latency(Duration::MAX)),
            ScheduleError::Tolerances,
        ),
        (
            sound.with_timing(TIMING.with_period(Duration::from_millis(8))),
            ScheduleError::RoundTooLong,
        ),
        (
            sound.with_timing(
                Timing::new(Profile::Compact, 10_000, Duration::from_secs(1)).with_sync_every(1),
            ),
            ScheduleError::NeedsStandardProfile,
        ),
        (sound.with_messages(&[]), ScheduleError::Message(0)),
        (sound.with_messages(&own), ScheduleError::Message(0)),
        (sound.with_messages(&short), ScheduleError::Message(0)),
        (sound.with_fusions(&fusions), ScheduleError::Fusion),
        (
            sound.on(
                Bus::First,
                Attachment::master(&rodls, only).with_setups(&[[0; 4]]),
            ),
            ScheduleError::Setup,
        ),
    ] {
        assert_eq!(schedule.verify(), Err(error));
    }
}
