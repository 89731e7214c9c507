//! The host and controller life-signs (AS6003 8.5).
//!
//! The standard leaves the function open. Here the controller counts, and the host answers with
//! the complement, so neither an echo nor a stuck value passes.

/// The controller's life-sign. It changes with every check.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct LifeSign(u16);

/// The host's life-sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct HostLifeSign(u16);

impl LifeSign {
    /// Its value, to pass to a host on another thread or processor.
    pub const fn get(self) -> u16 {
        self.0
    }

    /// The life-sign with that value.
    pub const fn new(value: u16) -> Self {
        Self(value)
    }

    /// What a living host answers.
    #[inline]
    pub const fn answer(self) -> HostLifeSign {
        HostLifeSign(!self.0)
    }
}

impl HostLifeSign {
    /// Its value, to pass to a controller on another thread or processor.
    pub const fn get(self) -> u16 {
        self.0
    }

    /// The life-sign with that value.
    pub const fn new(value: u16) -> Self {
        Self(value)
    }
}

/// The two fields of the host interface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct LifeSigns {
    pub(crate) controller: LifeSign,
    pub(crate) host: Option<HostLifeSign>,
}

impl LifeSigns {
    /// Whether the host has answered. Either way it must answer anew.
    #[inline]
    pub(crate) fn check(&mut self) -> bool {
        let host = self.host.take();
        let alive = host == Some(self.controller.answer());
        self.controller.0 = self.controller.0.wrapping_add(1);
        // The count must not come round to a value that the host is stuck at.
        if host == Some(self.controller.answer()) {
            self.controller.0 = self.controller.0.wrapping_add(1);
        }
        alive
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 140,000 checks pass if the host writes `write` before each.
    fn passes(write: impl Fn(LifeSign) -> Option<HostLifeSign>) -> usize {
        let mut signs = LifeSigns::default();
        let check = |_: &u32| {
            signs.host = write(signs.controller).or(signs.host);
            signs.check()
        };
        (0..140_000).filter(check).count()
    }

    #[test]
    fn only_a_host_that_computes_its_answer_passes() {
        assert_eq!(passes(|sign| Some(sign.answer())), 140_000);
        assert_eq!(passes(|_| None), 0);
        assert_eq!(
            passes(|sign| Some(HostLifeSign::new(sign.get()))),
            0,
            "an echo"
        );
        assert_eq!(
            passes(|_| Some(HostLifeSign::new(0x1234))),
            0,
            "a stuck value"
        );
        assert_eq!(
            passes(|_| Some(LifeSign::default().answer())),
            1,
            "stuck at the first answer"
        );
    }
}
