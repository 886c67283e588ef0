//! What building a runtime reports.

use std::error::Error;
use std::{fmt, io};

/// Why a runtime could not be built.
///
/// # Examples
///
/// ```
/// let error = async_finish::Runtime::builder().places(0).build().unwrap_err();
/// assert_eq!(error.to_string(), "places is 0, but must be from 1 to 4096");
/// ```
#[derive(Debug)]
pub struct BuildError {
    message: String,
    source: Option<io::Error>,
}

impl BuildError {
    pub(crate) fn invalid(message: String) -> Self {
        Self {
            message,
            source: None,
        }
    }

    pub(crate) fn refused(error: io::Error) -> Self {
        Self {
            message: format!("the system refused to start a thread: {error}"),
            source: Some(error),
        }
    }
}

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl Error for BuildError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.source.as_ref().map(|error| error as _)
    }
}
