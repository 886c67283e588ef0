//! What `#[remote]` makes a function into.

use std::any::Any;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::RemoteTask;
use super::codec::{Decoder, Encoder, Fallible};
use crate::api::Scope;
use crate::base::error::FinishError;
use crate::base::sync;

/// A [`#[remote]`](crate::remote) function of the form `fn(T, T) -> T`, by its name.
///
/// It can merge values at any place, in [`Everywhere::reduce`](crate::Everywhere::reduce) and
/// [`finish_collect`](crate::finish_collect). Only the attribute implements this.
///
/// # Examples
///
/// ```
/// use async_finish::{Combine, remote};
///
/// #[remote]
/// fn add(a: u64, b: u64) -> u64 {
///     a + b
/// }
///
/// assert_eq!(<add as Combine>::combine(2, 3), 5);
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a `#[remote]` function of the form `fn(T, T) -> T`",
    note = "the three types must be spelled alike"
)]
pub trait Combine: 'static {
    /// The `T`.
    type Value: Serialize + DeserializeOwned + Send + 'static;

    /// Its encoding is that of one value, and then of another.
    #[doc(hidden)]
    type Task: RemoteTask<Output = Self::Value>;

    /// Calls the function.
    fn combine(left: Self::Value, right: Self::Value) -> Self::Value;
}

/// A task's place in a team, if it has one. Teams are a layer above this.
pub type Membership<'a> = Option<&'a mut dyn Any>;

/// The type that stands for a function.
pub trait Function: 'static {
    /// Those that travel.
    type Arguments: Arguments;
    /// What travels back.
    type Output: Serialize + DeserializeOwned + Send + 'static;
    /// A hash of the function's text.
    const SOURCE: u64;
    /// Whether it takes a team.
    const NEEDS_TEAM: bool;

    /// Calls it.
    fn invoke(
        arguments: Self::Arguments,
        scope: &Scope<'_>,
        team: Membership<'_>,
    ) -> Result<Self::Output, FinishError>;
}

/// A list such as `(a, (b, ()))`. Each is encoded by value, so that a vector needs no copy.
pub trait Arguments: Serialize + DeserializeOwned + Send + 'static {
    /// Encodes them.
    fn put(self, to: &mut Encoder<'_>) -> Fallible<()>;

    /// Decodes them.
    fn take(from: &mut Decoder<'_>) -> Fallible<Self>;
}

impl Arguments for () {
    #[inline]
    fn put(self, _: &mut Encoder<'_>) -> Fallible<()> {
        Ok(())
    }

    #[inline]
    fn take(_: &mut Decoder<'_>) -> Fallible<Self> {
        Ok(())
    }
}

impl<T: Serialize + DeserializeOwned + Send + 'static, Rest: Arguments> Arguments for (T, Rest) {
    #[inline]
    fn put(self, to: &mut Encoder<'_>) -> Fallible<()> {
        to.put(self.0)?;
        self.1.put(to)
    }

    #[inline]
    fn take(from: &mut Decoder<'_>) -> Fallible<Self> {
        Ok((from.take()?, Rest::take(from)?))
    }
}

/// A function with its arguments.
pub struct Call<F: Function>(pub F::Arguments);

impl<F: Function> RemoteTask for Call<F> {
    type Output = F::Output;

    const __NEEDS_TEAM: bool = F::NEEDS_TEAM;

    fn run(self, scope: &Scope<'_>) -> F::Output {
        self.__run(scope, None)
    }

    #[inline]
    fn __run(self, scope: &Scope<'_>, team: Membership<'_>) -> F::Output {
        F::invoke(self.0, scope, team).unwrap_or_else(|error| sync::resume_unwind(Box::new(error)))
    }

    #[inline]
    fn __put(self, to: &mut Encoder<'_>) -> Fallible<()> {
        self.0.put(to)
    }

    #[inline]
    fn __take(from: &mut Decoder<'_>) -> Fallible<Self> {
        F::Arguments::take(from).map(Self)
    }
}

impl<F: Function> Serialize for Call<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

impl<'de, F: Function> Deserialize<'de> for Call<F> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        F::Arguments::deserialize(deserializer).map(Self)
    }
}
