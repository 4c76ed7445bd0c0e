//! Why a solve or a command could not run. How a solve ended is a separate type, `Status`.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// What is wrong, where, and how to mend it. Every rank of a solve gets the same kind and words.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Error {
    /// A setting is out of range, or does not suit the method or the problem. The message names
    /// settings between backticks.
    Setting(String),
    /// The sizes of the arrays, or of the ranks' blocks, do not fit together.
    Shape(String),
    /// An array holds a number that it must not, such as NaN or a negative weight.
    Value(String),
    /// A graph, a file or a flag is wrong.
    Input(String),
    /// A product with the caller's [`Operator`](crate::Operator) failed.
    Operator {
        /// What the operator said.
        message: String,
        /// The operator's own error, on the rank where it failed.
        #[serde(skip)]
        source: Option<Arc<dyn std::error::Error + Send + Sync>>,
    },
    /// The machine failed, for instance with a full disk.
    Failure(String),
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// Names the file or flag that the message is about.
    pub(crate) fn about(mut self, subject: impl fmt::Display) -> Self {
        let (Self::Setting(message)
        | Self::Shape(message)
        | Self::Value(message)
        | Self::Input(message)
        | Self::Operator { message, .. }
        | Self::Failure(message)) = &mut self;
        *message = format!("{subject}: {message}");
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (Self::Setting(message)
        | Self::Shape(message)
        | Self::Value(message)
        | Self::Input(message)
        | Self::Operator { message, .. }
        | Self::Failure(message)) = self;
        f.write_str(message)
    }
}

/// Errors are equal if their kinds and their words are.
impl PartialEq for Error {
    fn eq(&self, other: &Self) -> bool {
        std::mem::discriminant(self) == std::mem::discriminant(other)
            && self.to_string() == other.to_string()
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self {
            Self::Operator { source: Some(source), .. } => Some(&**source),
            _ => None,
        }
    }
}

/// Returns an [`Error`] with a formatted message: of the kind named before a colon, or `Input`.
macro_rules! refuse {
    ($kind:ident: $($message:tt)*) => {
        return Err($crate::error::Error::$kind(format!($($message)*)))
    };
    ($($message:tt)*) => {
        $crate::error::refuse!(Input: $($message)*)
    };
}
pub(crate) use refuse;
