//! Carrying a spawner's `tracing` span over to its task. Without the feature, this is nothing.

/// The span that was current when a task was spawned.
pub(crate) struct Origin {
    #[cfg(feature = "tracing")]
    span: tracing::Span,
}

impl Origin {
    #[inline]
    pub(crate) fn current() -> Self {
        Self {
            #[cfg(feature = "tracing")]
            span: tracing::Span::current(),
        }
    }

    #[inline]
    pub(crate) fn run<R>(self, task: impl FnOnce() -> R) -> R {
        #[cfg(feature = "tracing")]
        let _entered = self.span.entered();
        task()
    }
}
