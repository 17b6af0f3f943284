//! Ways to state what an item looks like.

/// Each type has these traits, and can move between threads.
macro_rules! implements {
    ($($name:ty),+ => $($bounds:tt)+) => {
        const _: fn() = || {
            fn check<T: Send + Sync + Unpin + 'static + $($bounds)+>() {}
            $(check::<$name>();)+
        };
    };
}

/// A struct has these public fields, of exactly these types.
macro_rules! fields {
    ($name:ty { $($field:ident: $kind:ty),+ $(,)? }) => {
        const _: fn($name) = |mut value| {
            $(let _: *mut $kind = &mut value.$field;)+
        };
    };
}

/// An enum has variants that these patterns match, whose bindings have exactly these types.
macro_rules! variants {
    ($name:ty { $($pattern:pat $(=> ($($binding:ident: $kind:ty),+))?),+ $(,)? }) => {
        const _: fn($name) = |mut value| {
            $(if let $pattern = &mut value {
                $($(let _: *mut $kind = $binding;)+)?
            })+
        };
    };
}

/// A future that can be spawned, and gives `T`.
pub(crate) fn gives<T>(_: impl Future<Output = T> + Send) {}
