//! Calls every machine, in any state and with any event. It is linked and never run: the board's
//! panic handler calls a function that does not exist, so the link fails if a panic is reachable.

#![no_std]
#![no_main]

use core::hint::black_box;

use board as _;
use ttp_core::{Extender, Machine, Step};

/// A value of which the optimiser knows nothing, so that it must keep every path.
fn any<T>() -> T {
    black_box(None).unwrap_or_else(|| black_box(board::halt as fn() -> !)())
}

fn keep<T>(value: T) {
    black_box(value);
}

fn drain(step: Step<impl IntoIterator>) {
    step.actions.into_iter().for_each(keep);
}

#[inline(never)]
fn machine<M: Machine>() {
    let machine: &mut M = any();
    drain(machine.handle(any(), any()));
    keep(machine.deadline());
}

fn extender(extender: &mut Extender) {
    keep((
        extender.extend(any()),
        extender.captured(any()),
        extender.compare_value(any()),
    ));
}

#[inline(never)]
fn ttp_c(controller: &mut ttp_c::Controller<'_>) {
    use ttp_c::guardian::{CentralGuardian, LocalGuardian};
    use ttp_c::{Cni, Controller, MAX_FRAME_BYTES, Medl, Monitor};

    keep((
        Medl::new(any()),
        Controller::new(any()),
        Cni::new(any(), any()),
    ));
    machine::<Controller<'_>>();
    machine::<Monitor<'_>>();
    machine::<LocalGuardian<'_>>();
    machine::<CentralGuardian<'_>>();
    keep((
        controller.global_time(any()),
        controller.request_mode(any()),
    ));
    keep((
        controller.request_role(any()),
        controller.set_rate_correction(any()),
    ));

    let cni: Cni<'_> = any();
    keep(cni.update(any()));
    if let Ok(frames) = cni.assemble::<[u8; MAX_FRAME_BYTES]>(any(), any()) {
        frames.for_each(keep);
    }
    keep((
        cni.area().read(any(), any()),
        cni.area().publish(any(), any()),
    ));
}

#[inline(never)]
fn ttp_a(slave: &mut ttp_a::Slave<'_>, master: &mut ttp_a::Master<'_>) {
    use ttp_a::uart::SoftUart;
    use ttp_a::{DiagnosticSlave, Master, Node, Replicated, Schedule, Slave};

    keep(Schedule::from_image(any()));
    machine::<Slave<'_>>();
    machine::<DiagnosticSlave<'_, 4, 32>>();
    machine::<Master<'_>>();
    machine::<SoftUart<Slave<'_>>>();
    machine::<SoftUart<Slave<'_>, true>>();
    machine::<Replicated<SoftUart<Master<'_>>>>();
    slave.step_narrow(any(), any()).for_each(keep);
    master.step_narrow(any(), any()).for_each(keep);
    let uart: &mut SoftUart<Slave<'_>> = any();
    uart.handle_narrow(any(), any()).for_each(keep);
    keep((master.narrow_deadline(), uart.narrow_deadline(any())));
    keep((slave.publish(any(), any()), slave.time_stamp(any())));
    keep((
        master.select(any()),
        master.request(any()),
        master.follow_clock(any(), any()),
    ));
}

#[inline(never)]
fn safe_link(connection: &mut safe_link_layer::Connection) {
    use safe_link_layer::{Connection, MulticastReceiver, MulticastSender, Transmission};

    machine::<Connection>();
    keep(connection.connect(any()));
    keep(connection.send(any(), any(), any()));
    keep(connection.disconnect(any(), any()));
    keep(any::<&mut MulticastSender>().send(any(), any()));
    keep(any::<&mut MulticastReceiver>().receive(any()));
    keep(any::<Transmission<'_>>().to_bytes());
}

type Node = safe_time_layer::Node<[safe_time_layer::Channel; 2]>;
type Stack = safe_time_layer::stack::Stack<[safe_time_layer::stack::Port; 2]>;

#[inline(never)]
fn safe_time(node: &mut Node, stack: &mut Stack) {
    keep((Node::new(any(), any()), Stack::new(any(), any(), any())));
    machine::<Node>();
    machine::<Stack>();
    keep(node.connect(any(), any()).map(drain));
    keep(node.send(any(), any(), any()).map(drain));
    keep(node.disconnect(any(), any(), any(), any()).map(drain));
    keep(stack.connect(any(), any()).map(drain));
    keep(stack.send(any(), any(), any()).map(drain));
    keep(stack.disconnect(any(), any(), any(), any()).map(drain));
    keep((stack.status(any()), stack.time(any())));
}

#[cortex_m_rt::entry]
fn main() -> ! {
    loop {
        extender(any());
        ttp_c(any());
        ttp_a(any(), any());
        safe_link(any());
        safe_time(any(), any());
        // Last, so that it also shows that nothing above was dropped as unreachable.
        #[cfg(feature = "canary")]
        keep(any::<&[u8]>()[0]);
    }
}
