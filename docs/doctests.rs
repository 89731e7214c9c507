//! Runs the manual's Rust code as doctests.

macro_rules! pages {
    ($($module:ident: $path:literal,)*) => {$(
        #[cfg(doctest)]
        #[doc = include_str!($path)]
        mod $module {}
    )*};
}

pages! {
    hosts: "hosts.md",
    readme: "../README.md",
    safe_time: "safe-time.md",
    ttp_a: "ttp-a.md",
    ttp_c: "ttp-c.md",
}
