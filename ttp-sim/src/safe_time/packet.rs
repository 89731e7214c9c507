//! The layout of a captured packet and of a live node's datagram: what FDL knows of a frame, and
//! then the telegram.

use safe_time_layer::stack::Route;

const RETRY: u8 = 0x01;

#[derive(Clone, Copy, Debug)]
pub(super) struct Captured<'a> {
    pub(super) route: Route,
    /// FDL is repeating a frame that was not acknowledged.
    pub(super) retry: bool,
    pub(super) telegram: &'a [u8],
}

impl<'a> Captured<'a> {
    pub(super) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&[receiver, sender, dsap, ssap, flags], telegram) = bytes.split_first_chunk()?;
        Some(Self {
            route: Route::new(sender, receiver, ssap).with_dsap(dsap),
            retry: flags & RETRY != 0,
            telegram,
        })
    }

    pub(super) fn to_bytes(self) -> Vec<u8> {
        let Route {
            receiver,
            sender,
            dsap,
            ssap,
            ..
        } = self.route;
        [
            &[
                receiver,
                sender,
                dsap,
                ssap,
                if self.retry { RETRY } else { 0 },
            ],
            self.telegram,
        ]
        .concat()
    }
}
