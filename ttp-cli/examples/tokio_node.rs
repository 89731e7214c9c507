//! Three TTP/C controllers, each driven by a tokio task: `cargo run --example tokio_node`.
//!
//! A machine needs only a timer and a source of frames, so its driver is one `select!`. Here the
//! bus is a broadcast channel and tokio's clock is paused, which makes the run instant and the same
//! every time. On a real clock, take the frames from a `UdpSocket`.

use std::error::Error;
use std::time::Duration;

use tokio::sync::broadcast;
use tokio::time::{Instant as Clock, sleep_until};
use ttp_c::compile::{ClusterFile, Schedule};
use ttp_c::{
    Action, Activity, Channel, Cni, Controller, Event, Instant, MAX_FRAME_BYTES, Medl, MessageArea,
    State, Word,
};

const CLUSTER: &str = r#"
    protocol = "ttp-c"
    node = [{ name = "sensor" }, { name = "logger" }, { name = "display" }]
    message = [{ name = "speed", sender = "sensor", bytes = 2 }]
"#;
/// Messages and nodes are numbered in the order of the file.
const SPEED: usize = 0;
/// tokio's timers count milliseconds, so each microtick of 25 ns is stretched to one.
const MICROTICK: Duration = Duration::from_millis(1);
const RUN: Duration = Duration::from_secs(400);

#[derive(Clone, Debug)]
struct Frame {
    sender: usize,
    channel: Channel,
    bytes: Vec<u8>,
}

/// Runs one node, and returns its last state and the speed that it has read.
async fn drive(
    schedule: &Schedule,
    node: usize,
    bus: &broadcast::Sender<Frame>,
) -> Result<(State, Option<u16>), Box<dyn Error>> {
    let (medl, handles) = (Medl::new(schedule.image(node))?, &schedule.areas()[node]);
    let words: Vec<Word> = (0..medl.parameters().area_words)
        .map(|_| Word::new(0))
        .collect();
    let cni = Cni::new(&medl, MessageArea::new(&words))?;
    if let Some(speed) = handles.send(SPEED) {
        cni.area().publish(speed, &500_u16.to_be_bytes())?;
    }

    let (mut controller, mut inbox, start) = (Controller::new(medl), bus.subscribe(), Clock::now());
    let now = || Instant::from_ticks((start.elapsed().as_nanos() / MICROTICK.as_nanos()) as u64);
    let clock = |instant: Instant| start + MICROTICK * instant.ticks() as u32;
    let mut deadline = Some(Instant::ZERO);
    while let Some(due) = deadline.filter(|_| start.elapsed() < RUN) {
        let frame = tokio::select! {
            frame = inbox.recv() => Some(frame?),
            () = sleep_until(clock(due)) => None,
        };
        let event = match &frame {
            Some(frame) if frame.sender == node => continue,
            Some(frame) => Activity::frame(frame.channel, now(), now(), &frame.bytes).into(),
            None if controller.state() == State::Freeze => Event::SwitchOn,
            None => Event::Timer,
        };

        let step = controller.handle(now(), event);
        for action in step.actions {
            cni.update(&action)?;
            match action {
                Action::Send(send) => {
                    for frame in cni.assemble(&send, &mut [[0; MAX_FRAME_BYTES]; 2])? {
                        let (bus, at) = (bus.clone(), clock(frame.at));
                        let frame = Frame {
                            sender: node,
                            channel: frame.channel,
                            bytes: frame.bytes.to_vec(),
                        };
                        tokio::spawn(async move {
                            sleep_until(at).await;
                            bus.send(frame)
                        });
                    }
                }
                Action::State(change) => {
                    println!(
                        "{}: {}",
                        schedule.design().node_names.name(node),
                        change.to.name()
                    );
                }
                _ => {}
            }
        }
        deadline = step.deadline;
        controller.set_host_life_sign(controller.life_sign().answer());
    }

    let mut speed = [0; 2];
    let reading = handles
        .receive(SPEED)
        .map(|handle| cni.area().read(handle, &mut speed))
        .transpose()?;
    let is_correct = reading.is_some_and(|reading| reading.status.is_correct());
    Ok((
        controller.state(),
        is_correct.then_some(u16::from_be_bytes(speed)),
    ))
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() -> Result<(), Box<dyn Error>> {
    let schedule = Schedule::compile(&ClusterFile::parse("tokio.toml", CLUSTER)?)?;
    let (bus, _) = broadcast::channel(16);
    let node = |node| drive(&schedule, node, &bus);
    let (sensor, logger, display) = tokio::try_join!(node(0), node(1), node(2))?;
    assert_eq!(sensor.0, State::Active);
    assert_eq!([logger, display], [(State::Active, Some(500)); 2]);
    println!("The display reads a speed of 500.");
    Ok(())
}
