//! Runs the models, and those of single parts that are inside the runtime.

fn main() {
    let packages = ["loom-tests", "async-finish"];
    loom_tests::test_under("loom", &packages, env!("CARGO_TARGET_TMPDIR"));
}
