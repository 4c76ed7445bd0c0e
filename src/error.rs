//! Why a command could not run. How a solve ended is a separate type, `Status`.

use std::fmt;

use serde::{Deserialize, Serialize};

/// One message for the user: file, place, cause and mend.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Error {
    /// The files or flags are wrong.
    Input(String),
    /// The machine failed, for instance with a full disk.
    Failure(String),
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub fn exit_code(&self) -> u8 {
        match self {
            Self::Input(_) => 2,
            Self::Failure(_) => 1,
        }
    }

    /// Names the file or flag that the message is about.
    pub fn about(self, subject: impl fmt::Display) -> Self {
        match self {
            Self::Input(message) => Self::Input(format!("{subject}: {message}")),
            Self::Failure(message) => Self::Failure(format!("{subject}: {message}")),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (Self::Input(message) | Self::Failure(message)) = self;
        f.write_str(message)
    }
}

/// Returns an [`Error::Input`] with a formatted message.
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::error::Error::Input(format!($($message)*)))
    };
}
pub(crate) use refuse;
