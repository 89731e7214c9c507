//! A schedule as the body of an [image](crate::image). The TTP/A guide has the layout.

use super::{Attachment, Oscillator, Profile, Rank, Schedule, ScheduleError, Timing};
use crate::image::{self, ImageError, Kind};

/// How a node is attached to a bus.
const ABSENT: u8 = 0;
const SLAVE: u8 = 1;
const MASTER: u8 = 2;
/// A master whose tables are followed by its need of an echo, and by its fixed slaves.
const CHECKING_MASTER: u8 = 3;

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N], ImageError> {
        let (bytes, rest) = self
            .0
            .split_first_chunk()
            .ok_or(ImageError::Malformed("length"))?;
        self.0 = rest;
        Ok(*bytes)
    }

    fn word(&mut self) -> Result<u32, ImageError> {
        self.take().map(u32::from_le_bytes)
    }

    /// A count, and that many records.
    fn table<const N: usize>(&mut self) -> Result<&'a [[u8; N]], ImageError> {
        let count = usize::from(u16::from_le_bytes(self.take()?));
        let (bytes, rest) = (count.checked_mul(N))
            .and_then(|length| self.0.split_at_checked(length))
            .ok_or(ImageError::Malformed("table length"))?;
        self.0 = rest;
        Ok(bytes.as_chunks().0)
    }

    fn attachment(&mut self) -> Result<Option<Attachment<'a>>, ImageError> {
        let [role, place, masters] = self.take()?;
        let rank = match role {
            ABSENT => return Ok(None),
            SLAVE => None,
            MASTER | CHECKING_MASTER => Some(Rank::new(place, masters)),
            _ => return Err(ImageError::Malformed("role")),
        };
        let (rodls, setups) = (self.table()?, self.table()?);
        let (echo_required, fixed_slaves) = match role {
            CHECKING_MASTER => match self.take()? {
                [echo @ (0 | 1)] => (echo == 1, self.table()?),
                _ => return Err(ImageError::Malformed("echo")),
            },
            _ => (false, &[][..]),
        };
        Ok(Some(Attachment {
            rodls,
            rank,
            setups,
            fixed_slaves,
            echo_required,
        }))
    }
}

impl<'a> Schedule<'a> {
    /// Reads and verifies an image. The schedule borrows its tables from it.
    ///
    /// # Errors
    ///
    /// If the image is damaged, is for TTP/C, or holds no valid schedule.
    pub fn from_image(image: &'a [u8]) -> Result<Self, ImageError> {
        let mut body = Reader(image::open(image, Kind::Rodl)?);
        let [profile, node, oscillator, alias, longest_round, sync_every] = body.take()?;
        let timing = Timing {
            profile: match profile {
                0 => Profile::Standard,
                1 => Profile::Compact,
                _ => return Err(ImageError::Malformed("profile")),
            },
            longest_round,
            sync_every,
            drift_ppm: u16::from_le_bytes(body.take()?),
            bit_rate: body.word()?,
            period: u64::from_le_bytes(body.take()?),
            latency: body.word()?,
            granularity: body.word()?,
            processing: body.word()?,
            longest_idle: body.word()?,
        };
        let schedule = Self {
            timing,
            node,
            oscillator: match oscillator {
                0 => Oscillator::Crystal,
                1 => Oscillator::Rc,
                _ => return Err(ImageError::Malformed("oscillator")),
            },
            alias,
            buses: [body.attachment()?, body.attachment()?],
            messages: body.table()?,
            fusions: body.table()?,
        };
        if !body.0.is_empty() {
            return Err(ImageError::Malformed("length"));
        }
        schedule.verify().map_err(|error| {
            ImageError::Malformed(match error {
                ScheduleError::Rate | ScheduleError::Tolerances => "timing",
                ScheduleError::NeedsStandardProfile => "profile",
                ScheduleError::Node => "node",
                ScheduleError::Rodl(_) | ScheduleError::RoundTooLong => "RODL",
                ScheduleError::Message(_) => "message",
                ScheduleError::Fusion => "fusion",
                ScheduleError::Setup => "setup",
            })
        })?;
        Ok(schedule)
    }

    /// The schedule as an image.
    #[cfg(feature = "compile")]
    pub fn to_image(&self) -> std::vec::Vec<u8> {
        fn table<const N: usize>(body: &mut std::vec::Vec<u8>, records: &[[u8; N]]) {
            body.extend((records.len() as u16).to_le_bytes());
            body.extend(records.as_flattened());
        }
        let timing = &self.timing;
        let mut body = std::vec![
            timing.profile as u8,
            self.node,
            self.oscillator as u8,
            self.alias,
            timing.longest_round,
            timing.sync_every,
        ];
        body.extend(timing.drift_ppm.to_le_bytes());
        body.extend(timing.bit_rate.to_le_bytes());
        body.extend(timing.period.to_le_bytes());
        for time in [
            timing.latency,
            timing.granularity,
            timing.processing,
            timing.longest_idle,
        ] {
            body.extend(time.to_le_bytes());
        }
        for attachment in self.buses {
            let Some(of) = attachment else {
                body.extend([ABSENT, 0, 0]);
                continue;
            };
            let checks = of.echo_required || !of.fixed_slaves.is_empty();
            let role = if checks { CHECKING_MASTER } else { MASTER };
            body.extend(
                of.rank
                    .map_or([SLAVE, 0, 0], |rank| [role, rank.place(), rank.masters()]),
            );
            table(&mut body, of.rodls);
            table(&mut body, of.setups);
            if checks && of.rank.is_some() {
                body.push(of.echo_required.into());
                table(&mut body, of.fixed_slaves);
            }
        }
        table(&mut body, self.messages);
        table(&mut body, self.fusions);
        image::seal(Kind::Rodl, &body)
    }
}
