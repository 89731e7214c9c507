//! A TTP/C node under RTIC. The driver is two hardware tasks, and the host runs in the background.

#![no_std]
#![no_main]

#[rtic::app(device = ttp_pico::hal::pac)]
mod app {
    use pico_node::{Led, Setup, ttp_c};

    #[shared]
    struct Shared {
        // Its two tasks have one priority.
        #[lock_free]
        node: ttp_c::Node,
    }

    #[local]
    struct Local {}

    #[init]
    fn init(cx: init::Context) -> (Shared, Local) {
        // SAFETY: Nothing holds a lock yet. A debugger's reset can leave one taken.
        unsafe { ttp_pico::hal::sio::spinlock_reset() };
        let (node, led, setup) = ttp_c::start(cx.device);
        _ = host::spawn(led, setup);
        (Shared { node }, Local {})
    }

    #[task(binds = TIMER_IRQ_0, priority = 1, shared = [node])]
    fn timer(cx: timer::Context) {
        cx.shared.node.poll();
    }

    #[task(binds = PIO0_IRQ_0, priority = 1, shared = [node])]
    fn receiver(cx: receiver::Context) {
        cx.shared.node.poll();
    }

    #[task(priority = 0)]
    async fn host(_: host::Context, led: Led, setup: Setup) {
        ttp_c::host(led, setup).await
    }
}
