//! Runs this crate's tests under each engine.

fn main() {
    for engine in ["shuttle", "loom"] {
        loom_tests::test_under(engine, &["check-tests"], env!("CARGO_TARGET_TMPDIR"));
    }
}
