//! An STM's start-up (SUBSET-035 8.2.1), on `profirust`'s simulated PROFIBUS.
//!
//! The STM knows only that STM Control is at address 2. It takes the time from whoever sends it,
//! connects to STM Control, learns from it where the Train Interface is and what its highest level
//! is, and connects there too. The two bytes of that message stand in for SUBSET-058's.

use std::error::Error;

use profirust::phy::SimulatorPhy;
use safe_time_layer::SafetyLevel::{Sl0, Sl2, Sl4};
use safe_time_layer::profibus::{Fdl, stm_parameters};
use safe_time_layer::stack::{Action, Actions, Bus, Event, Port, Stack, Station};
use safe_time_layer::{ChannelId, ChannelState, Config, Instant, Report, Step, TickRate};

const RATE: TickRate = TickRate::MICROSECONDS;
const STM_CONTROL_SAP: u8 = 0x21;
const TRAIN_INTERFACE_SAP: u8 = 0x25;
const FIRST: ChannelId = ChannelId(0);
const TRAIN_INTERFACE: ChannelId = ChannelId(1);

struct Node {
    stack: Stack<Vec<Port>>,
    driver: Driver,
}

struct Driver {
    name: &'static str,
    fdl: Fdl<SimulatorPhy>,
    /// What the application has yet to see.
    opened: Option<ChannelId>,
    message: Option<Vec<u8>>,
}

impl Driver {
    fn carry_out(&mut self, now: Instant, step: Step<Actions<'_>>) {
        let say = |news| println!("{:5} ms  {:12} {news}", now.ticks() / 1000, self.name);
        for action in step.actions {
            match action {
                Action::Transmit {
                    telegram, token, ..
                } => self.fdl.send(now, &telegram, token),
                Action::Deliver(delivery) => self.message = Some(delivery.data.to_vec()),
                Action::Report(Report::Clock { state, .. }) => say(format!("clock is {state:?}")),
                Action::Report(Report::Channel { channel, state, .. }) => {
                    say(format!("{channel} is {state}"));
                    self.opened = (state == ChannelState::Running).then_some(channel);
                }
                _ => {}
            }
        }
    }
}

impl Node {
    fn new(
        line: &SimulatorPhy,
        name: &'static str,
        address: u8,
        config: Config,
        ports: Vec<Port>,
    ) -> Result<Self, Box<dyn Error>> {
        let parameters = stm_parameters(address).ok_or("no such address")?;
        let fdl = Fdl::new(line.duplicate(name), Bus::A, parameters, RATE);
        // A real node takes a seed that differs at each power-on.
        let stack = Stack::new(&config, Station::new(address, 0x5EED), ports)?;
        Ok(Self {
            stack,
            driver: Driver {
                name,
                fdl,
                opened: None,
                message: None,
            },
        })
    }

    fn poll(&mut self, now: Instant) {
        self.driver.fdl.poll(now);
        let indication = self.driver.fdl.indication();
        let event = indication
            .as_ref()
            .map_or(Event::Timer, |indication| indication.event());
        self.driver.carry_out(now, self.stack.handle(now, event));
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let line = SimulatorPhy::new(profirust::Baudrate::B1500000, "line");
    let latching = Config::latching_local_clock(RATE);
    // The on-board functions serve every level up to their own. Here the Train Interface has the clock.
    let ports = vec![Port::slave_up_to(79, STM_CONTROL_SAP, Sl4)];
    let mut control = Node::new(&line, "STM Control", 2, latching, ports)?;
    let ports = vec![Port::slave_up_to(79, TRAIN_INTERFACE_SAP, Sl4)];
    let mut tiu = Node::new(&line, "TIU", 5, Config::reference_clock(RATE), ports)?;
    let own_level = Sl2;
    let ports = vec![Port::master(2, STM_CONTROL_SAP, own_level), Port::free()];
    let mut stm = Node::new(&line, "STM", 79, latching, ports)?;

    for now in (0..10_000_000).step_by(25).map(Instant::from_ticks) {
        line.set_bus_time(profirust::time::Instant::from_micros(now.ticks() as i64));
        for node in [&mut control, &mut tiu, &mut stm] {
            node.poll(now);
        }
        // STM Control tells each STM that connects where the other functions are (10.1.1.4).
        if control.driver.opened.take().is_some() {
            control
                .driver
                .carry_out(now, control.stack.send(now, FIRST, &[5, 4])?);
        }

        if stm.stack.time(now).is_some()
            && stm.stack.status(FIRST).is_some_and(|status| {
                status.closure.is_none() && status.state == ChannelState::Closed
            })
        {
            stm.driver.carry_out(now, stm.stack.connect(now, FIRST)?);
        }
        if let Some(&[address, highest]) = stm.driver.message.take().as_deref() {
            // A connection has the level of its lower end (SUBSET-057 10.1.1.2).
            let level = own_level.min(match highest {
                4 => Sl4,
                2 => Sl2,
                _ => Sl0,
            });
            let port = Port::master(address, TRAIN_INTERFACE_SAP, level);
            stm.driver
                .carry_out(now, stm.stack.open(now, TRAIN_INTERFACE, port)?);
            stm.driver
                .carry_out(now, stm.stack.connect(now, TRAIN_INTERFACE)?);
        }

        if tiu.driver.opened.is_some() {
            let level = tiu.stack.status(FIRST).and_then(|status| status.level);
            assert_eq!(level, Some(own_level));
            println!("The Train Interface serves the STM at {own_level:?}.");
            return Ok(());
        }
    }
    Err("the STM has not reached the Train Interface".into())
}

#[test]
fn an_stm_that_knows_only_stm_control_reaches_the_train_interface() {
    main().unwrap();
}
