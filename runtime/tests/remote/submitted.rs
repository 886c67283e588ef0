//! Submitted jobs at the end of an MPI job.

use async_finish::{Protocol, call, submit};

use crate::common::*;
use crate::job::Job;
use crate::tasks::{Echo, builder};

#[test]
fn the_ranks_stay_for_a_detached_job() {
    let outcomes = Job::on(2).passes(&[Protocol::Default, Protocol::Optimistic], |protocol| {
        let job = || {
            linger();
            println!("the job got {:?}", call(P1, Echo('x')).ok());
        };
        let builder = builder(protocol).register::<Echo<char>>();
        builder.launch(|_| drop(submit(job))).unwrap();
    });
    for outcome in outcomes {
        assert_mentions(&outcome.stdout, &["the job got Some('x')"]);
    }
}
