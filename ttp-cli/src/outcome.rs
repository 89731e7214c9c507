//! How a command ends.

use std::io;
use std::process::ExitCode;

use ttp_sim::Diagnostic;

use crate::console;

/// What a command that ran has found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Clean,
    /// A violated property, or a bad frame.
    Found,
    /// A signal has ended it before it found any.
    Interrupted,
    /// A file is damaged or could not be written, and the user has been told.
    Incomplete,
}

impl Verdict {
    pub(crate) const fn clean_if(clean: bool) -> Self {
        if clean { Self::Clean } else { Self::Found }
    }

    pub(crate) const fn unless_interrupted(self, interrupted: bool) -> Self {
        match self {
            Self::Clean if interrupted => Self::Interrupted,
            other => other,
        }
    }
}

/// Why a command could not run.
#[derive(Debug)]
pub(crate) enum Failure {
    /// A file or an argument is unusable.
    Input(Diagnostic),
    /// Standard output cannot be written. Errors of other files become `Input`, with their path.
    Output(io::Error),
}

impl Failure {
    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::Input(Diagnostic::new(message))
    }
}

impl From<Diagnostic> for Failure {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Input(diagnostic)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Output(error)
    }
}

pub(crate) type Outcome = Result<Verdict, Failure>;

pub(crate) fn exit_code(outcome: Outcome) -> ExitCode {
    match outcome {
        Ok(Verdict::Clean) => return ExitCode::SUCCESS,
        Ok(Verdict::Found) => return ExitCode::from(1),
        Ok(Verdict::Interrupted) => return ExitCode::from(130),
        Ok(Verdict::Incomplete) => {}
        // The reader has seen enough, as with `| head`.
        Err(Failure::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => {
            return ExitCode::SUCCESS;
        }
        Err(Failure::Output(error)) => {
            console::error(format_args!("cannot write the output: {error}"))
        }
        Err(Failure::Input(diagnostic)) => console::error(diagnostic),
    }
    ExitCode::from(2)
}

/// The verdict stands even if the reader of the results has gone.
pub(crate) fn conclude(printed: io::Result<()>, verdict: Verdict) -> Outcome {
    match printed {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(verdict),
    }
}
