//! The protocols' names.

use std::error::Error;
use std::fmt;
use std::str::FromStr;

/// How a finish learns that its tasks at other places have ended.
///
/// The message counts are for one task sent to each of `n` places, tasks included.
///
/// ```
/// use finish_protocols::Protocol;
///
/// let protocol: Protocol = " Place0 ".parse()?;
/// assert!(protocol.is_resilient());
/// assert_eq!(protocol.to_string(), "place0");
/// # Ok::<(), finish_protocols::ParseProtocolError>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Protocol {
    /// A place reports home whenever it runs out of the finish's tasks: `2n` messages.
    #[default]
    Default,
    /// Only the home spawns at other places, and each such task reports once: `2n` messages.
    Spmd,
    /// Resilient. A store at place 0 sees each task leave, arrive and end: `6n + 2` messages.
    Place0,
    /// Resilient. The store sees each task leave and end, and asks about arrivals only after a
    /// death: `4n + 2` messages, and `n` more to free records.
    Optimistic,
}

impl Protocol {
    const ALL: [Self; 4] = [Self::Default, Self::Spmd, Self::Place0, Self::Optimistic];

    /// Whether a finish under this protocol survives the death of places other than place 0.
    pub const fn is_resilient(self) -> bool {
        matches!(self, Self::Place0 | Self::Optimistic)
    }

    const fn name(self) -> &'static str {
        match self {
            Self::Default => "default",
            Self::Spmd => "spmd",
            Self::Place0 => "place0",
            Self::Optimistic => "optimistic",
        }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Protocol {
    type Err = ParseProtocolError;

    /// Parses a name as `Display` prints it, ignoring case and surrounding spaces.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::ALL
            .into_iter()
            .find(|protocol| protocol.name().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| ParseProtocolError(text.to_owned()))
    }
}

/// A string that names no [`Protocol`].
///
/// ```
/// let error = "eager".parse::<finish_protocols::Protocol>().unwrap_err();
/// assert_eq!(
///     error.to_string(),
///     r#"unknown protocol "eager": expected one of default, spmd, place0, optimistic"#,
/// );
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseProtocolError(String);

impl fmt::Display for ParseProtocolError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = Protocol::ALL.map(Protocol::name).join(", ");
        write!(f, "unknown protocol {:?}: expected one of {names}", self.0)
    }
}

impl Error for ParseProtocolError {}
