//! An application that suits any cluster file. Put yours in its place.

use ttp_c::{AccessError, Handle, MessageArea};

/// Publishes each message that the node sends. Its first byte counts the calls from 1 to 199, and
/// the next ones repeat the first byte of each message that the node receives, or are 0 where that
/// has not come.
#[derive(Default)]
pub struct Echo {
    count: u8,
}

impl Echo {
    pub fn update(
        &mut self,
        area: MessageArea<'_>,
        sent: impl Iterator<Item = Handle>,
        received: impl Iterator<Item = Handle>,
    ) -> Result<(), AccessError> {
        self.count = self.count % 199 + 1;
        let (mut message, mut incoming) = ([0; 256], [0; 256]);
        message[0] = self.count;
        for (echo, handle) in message[1..].iter_mut().zip(received) {
            let reading = area.read(handle, &mut incoming[..handle.bytes()])?;
            if reading.status.is_correct() {
                *echo = incoming[0];
            }
        }
        (sent.into_iter()).try_for_each(|handle| area.publish(handle, &message[..handle.bytes()]))
    }
}
