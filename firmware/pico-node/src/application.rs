//! An application that suits any cluster file. `firmware/uf2` can put yours in its place.

use ttp_c::{AccessError, MessageArea};

use crate::Setup;

/// Returns the host's turn, which publishes each message that the node sends. Its first byte counts
/// the turns from 1 to 199, and the next ones repeat the first byte of each message that the node
/// receives, or are 0 where that has not come.
pub fn start(setup: Setup) -> impl FnMut(MessageArea<'_>) -> Result<(), AccessError> {
    let mut count = 0;
    move |area| {
        count = count % 199 + 1;
        let (mut message, mut incoming) = ([0; 256], [0; 256]);
        message[0] = count;
        for (echo, handle) in message[1..].iter_mut().zip(setup.node.received) {
            let reading = area.read(*handle, &mut incoming[..handle.bytes()])?;
            if reading.status.is_correct() {
                *echo = incoming[0];
            }
        }
        (setup.node.sent.iter())
            .try_for_each(|handle| area.publish(*handle, &message[..handle.bytes()]))
    }
}
