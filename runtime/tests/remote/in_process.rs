//! What holds only with no launcher.

use std::time::Duration;

use async_finish::{Protocol, Runtime, at, call, finish, here};

use crate::common::*;
use crate::tasks::{Do, builder};

#[test]
fn launch_returns_the_value_of_main_and_may_be_repeated() {
    for _ in 0..2 {
        let launch = || builder(Protocol::Default).launch(|_| at(P2, here));
        assert_eq!(with_deadline(launch).unwrap(), P2);
    }
}

#[test]
fn closures_and_remote_tasks_mix() {
    run(builder(Protocol::Default).register::<Do>(), |_| {
        let mut value = Vec::new();
        finish(|s| s.async_at(P1, |_| value = call(P2, Do::Here).unwrap()));
        assert_eq!(value, [2]);
    });
}

#[test]
fn a_tiny_timeout_is_refused() {
    let builder = Runtime::builder().rank_timeout(Duration::from_millis(99));
    let error = builder.launch(|_| ()).unwrap_err();
    assert_mentions(&error.to_string(), &["rank_timeout is 99ms", "100ms"]);
}

#[cfg(not(feature = "mpi"))]
#[test]
fn a_launcher_is_an_error_without_the_mpi_feature() {
    let program = || {
        let error = Runtime::builder().launch(|_| ()).unwrap_err();
        assert_mentions(&error.to_string(), &["PMIX_RANK", "`mpi` feature"]);
    };
    process::subprocess(&[("PMIX_RANK", "0")], program).success();
}
