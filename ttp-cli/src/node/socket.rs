//! A UDP socket that never blocks, and knows when each datagram arrived.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

#[cfg(target_os = "linux")]
use linux as system;
#[cfg(not(target_os = "linux"))]
use portable as system;

pub(super) struct Socket {
    socket: UdpSocket,
    stamped: bool,
}

impl Socket {
    pub(super) fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = UdpSocket::bind(address)?;
        socket.set_nonblocking(true)?;
        let stamped = system::prepare(&socket);
        Ok(Self { socket, stamped })
    }

    pub(super) const fn has_kernel_timestamps(&self) -> bool {
        self.stamped
    }

    pub(super) fn send(&self, bytes: &[u8], peer: SocketAddr) -> io::Result<()> {
        self.socket.send_to(bytes, peer).map(drop)
    }

    /// The length and the arrival of the next datagram, if one is waiting.
    pub(super) fn receive(&self, buffer: &mut [u8]) -> io::Result<Option<(usize, Instant)>> {
        tolerate(system::receive(&self.socket, buffer), buffer.len())
    }

    /// Returns after `timeout`, or sooner if a datagram or a signal may have come.
    pub(super) fn wait(&self, timeout: Duration) {
        system::wait(&self.socket, timeout);
    }
}

/// Takes out the errors that say nothing against the socket. The buffer has that `capacity`.
fn tolerate(
    received: io::Result<(usize, Instant)>,
    capacity: usize,
) -> io::Result<Option<(usize, Instant)>> {
    use io::ErrorKind::{ConnectionRefused, ConnectionReset, Interrupted, WouldBlock};
    const WSAEMSGSIZE: i32 = 10_040;
    received.map(Some).or_else(|error| match error.kind() {
        // Some systems report here that a peer was not listening.
        WouldBlock | Interrupted | ConnectionRefused | ConnectionReset => Ok(None),
        // Windows cuts an oversized datagram short as the others do, but calls that an error.
        _ if error.raw_os_error() == Some(WSAEMSGSIZE) => Ok(Some((capacity, Instant::now()))),
        _ => Err(error),
    })
}

#[cfg(target_os = "linux")]
mod linux {
    use std::io::{self, IoSliceMut};
    use std::net::UdpSocket;
    use std::os::fd::{AsFd, AsRawFd};
    use std::time::{Duration, Instant, SystemTime};

    use nix::poll::{PollFd, PollFlags, ppoll};
    use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};

    /// Returns whether the kernel stamps datagrams.
    pub(super) fn prepare(socket: &UdpSocket) -> bool {
        // Room for a flood while the process waits for a core. The kernel may grant less.
        let _ = setsockopt(socket, sockopt::RcvBuf, &(4 << 20));
        setsockopt(socket, sockopt::ReceiveTimestampns, &true).is_ok()
    }

    /// The kernel stamps by the calendar clock, which may be set. Only the stamp's age is used.
    fn arrival(stamp: Duration) -> Instant {
        let reading = |_| (Instant::now(), SystemTime::now(), Instant::now());
        // Of two readings, one at least was not interrupted.
        let [first, second] = [(); 2].map(reading);
        let (before, calendar, _) =
            std::cmp::min_by_key(first, second, |(before, _, after)| *after - *before);
        let age = calendar
            .duration_since(SystemTime::UNIX_EPOCH + stamp)
            .unwrap_or_default();
        before.checked_sub(age).unwrap_or(before)
    }

    pub(super) fn receive(socket: &UdpSocket, buffer: &mut [u8]) -> io::Result<(usize, Instant)> {
        let (mut parts, mut control) = (
            [IoSliceMut::new(buffer)],
            nix::cmsg_space!(nix::sys::time::TimeSpec),
        );
        let message = recvmsg::<()>(
            socket.as_raw_fd(),
            &mut parts,
            Some(&mut control),
            MsgFlags::empty(),
        )?;
        let stamp = message
            .cmsgs()
            .into_iter()
            .flatten()
            .find_map(|control| match control {
                ControlMessageOwned::ScmTimestampns(stamp) => Some(stamp.into()),
                _ => None,
            });
        Ok((message.bytes, stamp.map_or_else(Instant::now, arrival)))
    }

    pub(super) fn wait(socket: &UdpSocket, timeout: Duration) {
        // The caller looks at everything again, whatever ended the wait.
        let _ = ppoll(
            &mut [PollFd::new(socket.as_fd(), PollFlags::POLLIN)],
            Some(timeout.into()),
            None,
        );
    }
}

#[cfg(not(target_os = "linux"))]
mod portable {
    use std::io;
    use std::net::UdpSocket;
    use std::time::{Duration, Instant};

    pub(super) fn prepare(_socket: &UdpSocket) -> bool {
        false
    }

    pub(super) fn receive(socket: &UdpSocket, buffer: &mut [u8]) -> io::Result<(usize, Instant)> {
        Ok((socket.recv(buffer)?, Instant::now()))
    }

    pub(super) fn wait(socket: &UdpSocket, timeout: Duration) {
        // The caller looks at everything again, whatever ended the wait.
        if socket
            .set_read_timeout(Some(timeout))
            .and_then(|()| socket.set_nonblocking(false))
            .is_ok()
        {
            let _ = socket.peek(&mut [0]);
            let _ = socket.set_nonblocking(true);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_oversized_datagram_on_windows_fills_the_buffer() {
        let length = |error| tolerate(Err(error), 2048).map(|got| got.map(|(length, _)| length));
        assert_eq!(
            length(io::Error::from_raw_os_error(10_040)).unwrap(),
            Some(2048)
        );
        assert!(length(io::ErrorKind::PermissionDenied.into()).is_err());
    }
}
