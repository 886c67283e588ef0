//! What each step costs a simulated place. docs/simulation.md says how the defaults were measured.

use std::fmt;

use clap::Args;

use crate::flags::nanos;

/// In nanoseconds.
#[derive(Args, Clone, Copy, Debug)]
#[command(next_help_heading = "Simulated costs")]
#[group(requires = "simulates", multiple = true)]
pub struct Costs {
    /// To send one message
    #[arg(long = "send-cost", value_name = "TIME", default_value = "70ns", value_parser = nanos)]
    #[arg(allow_hyphen_values = true)]
    pub send: f64,

    /// To handle one message
    #[arg(long = "handle-cost", value_name = "TIME", default_value = "70ns", value_parser = nanos)]
    #[arg(allow_hyphen_values = true)]
    pub handle: f64,

    /// More for one that the store handles
    #[arg(long = "store-cost", value_name = "TIME", default_value = "50ns", value_parser = nanos)]
    #[arg(allow_hyphen_values = true)]
    pub store: f64,

    /// To send a frame of messages, and again to receive it
    #[arg(long = "frame-cost", value_name = "TIME", default_value = "550ns", value_parser = nanos)]
    #[arg(allow_hyphen_values = true)]
    pub frame: f64,

    /// To send a byte, and again to receive it
    #[arg(long = "byte-cost", value_name = "TIME", default_value = "5ns", value_parser = nanos)]
    #[arg(allow_hyphen_values = true)]
    pub byte: f64,

    /// To spawn and run a task
    #[arg(long = "task-cost", value_name = "TIME", default_value = "8ns", value_parser = nanos)]
    #[arg(allow_hyphen_values = true)]
    pub task: f64,

    /// To open and close a finish
    #[arg(long = "finish-cost", value_name = "TIME", default_value = "5ns", value_parser = nanos)]
    #[arg(allow_hyphen_values = true)]
    pub finish: f64,

    /// From a kill until the store and the orphans act
    #[arg(long = "kill-cost", value_name = "TIME", default_value = "250us", value_parser = nanos)]
    #[arg(allow_hyphen_values = true)]
    pub kill: f64,
}

impl fmt::Display for Costs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "send {}, handle {}, store {}, frame {}, byte {}, task {}, finish {}, kill {}",
            self.send,
            self.handle,
            self.store,
            self.frame,
            self.byte,
            self.task,
            self.finish,
            self.kill,
        )
    }
}
