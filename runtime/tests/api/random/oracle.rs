//! What a program does when no place dies, worked out on one thread with no protocol.

use std::collections::BTreeSet;

use async_finish::{Place, Protocol};

use super::execute::Trace;
use super::program::{Action, Block, Case, Step, pick};
use crate::common::{P0, Summary, panicked, violated};

#[derive(Default)]
pub struct Prediction {
    /// By step: where it runs, if it does.
    pub places: Vec<Option<Place>>,
    pub catches: Vec<Catch>,
    /// Each step that starts a task, and the first step of that task.
    pub spawns: Vec<(usize, usize)>,
}

/// A step that catches failures and returns, with all that it answers for.
pub struct Catch {
    pub id: usize,
    pub account: Account,
}

/// Steps and their failures, less those that an inner step has caught.
#[derive(Default)]
pub struct Account {
    pub steps: Vec<usize>,
    pub faults: Vec<Fault>,
}

pub struct Fault {
    pub step: usize,
    pub summary: Summary,
    /// The places that it passes on its way to the step that catches it.
    pub route: BTreeSet<Place>,
}

/// Why a block ends early.
#[derive(Clone, Copy, PartialEq)]
enum Unwind {
    Failure,
    /// No finish of the same task stops this.
    Violation,
}

/// A scope as one task sees it.
#[derive(Clone, Copy)]
struct Open {
    /// Where its finish is in `Oracle::accounts`.
    account: usize,
    is_spmd: bool,
    /// Whether the task, or an ancestor under the same finish, came from another place.
    is_remote: bool,
}

/// What the running code can see.
#[derive(Clone)]
struct Context {
    here: Place,
    scopes: Vec<Open>,
    /// The account of the innermost wait around it.
    account: usize,
}

struct Oracle<'t> {
    trace: &'t Trace,
    protocol: Protocol,
    /// One for each open wait, outermost first.
    accounts: Vec<Account>,
    prediction: Prediction,
}

impl Prediction {
    /// Takes one thing from the trace: which spawns on an outer scope were reached. A death that
    /// an inner finish reports can forestall those, and the outer finish has then lost nothing.
    pub fn of(case: &Case, trace: &Trace) -> Self {
        let mut oracle = Oracle {
            trace,
            protocol: case.settings.protocol,
            accounts: vec![Account::default()],
            prediction: Self {
                places: vec![None; case.steps],
                ..Self::default()
            },
        };
        let outcome = oracle.step(&case.program, &Context::bare(P0, 0));
        assert!(outcome.is_ok(), "a program catches its own failures");
        oracle.prediction
    }
}

impl Context {
    fn bare(here: Place, account: usize) -> Self {
        Self {
            here,
            scopes: Vec::new(),
            account,
        }
    }
}

impl Oracle<'_> {
    fn block(&mut self, block: &Block, context: &Context) -> Result<(), Unwind> {
        block.iter().try_for_each(|step| self.step(step, context))
    }

    fn step(&mut self, step: &Step, context: &Context) -> Result<(), Unwind> {
        let here = context.here;
        self.prediction.places[step.id] = Some(here);
        self.accounts[context.account].steps.push(step.id);

        match &step.action {
            Action::Yield | Action::Sleep | Action::Kill(_) => Ok(()),
            Action::Panic => {
                self.fail(context.account, step, panicked(here, &step.id.to_string()));
                Err(Unwind::Failure)
            }
            Action::Blocking(body) => self.block(body, context),
            Action::Spawn { up, to, body } => {
                let Some(&scope) = pick(&context.scopes, *up) else {
                    return self.block(body, context);
                };
                let target = to.unwrap_or(here);
                if scope.is_spmd && scope.is_remote && target != here {
                    self.fail(scope.account, step, violated(here));
                    return Err(Unwind::Violation);
                }
                if scope.account != context.account && !self.trace.ran(step.id) {
                    return Ok(());
                }
                let is_remote = scope.is_remote || target != here;
                let mut inside = Context::bare(target, scope.account);
                inside.scopes.push(Open { is_remote, ..scope });
                self.task(step, body, &inside);
                Ok(())
            }
            Action::Finish(body) => {
                let (account, outcome) = self.finish(None, body, context);
                self.pass_on(account, outcome, context)
            }
            Action::Catch(protocol, body) => match self.finish(*protocol, body, context) {
                (account, outcome @ Err(Unwind::Violation)) => {
                    self.pass_on(account, outcome, context)
                }
                (account, _) => {
                    let id = step.id;
                    self.prediction.catches.push(Catch { id, account });
                    Ok(())
                }
            },
            Action::At(place, body) => self.calls(step, *place, &[body], context),
            Action::Join(first, second) => self.calls(step, here, &[first, second], context),
        }
    }

    /// However a task ends, its spawner goes on.
    fn task(&mut self, spawner: &Step, body: &Block, context: &Context) {
        self.prediction.spawns.push((spawner.id, body[0].id));
        let _ = self.block(body, context);
    }

    fn finish(
        &mut self,
        protocol: Option<Protocol>,
        body: &Block,
        context: &Context,
    ) -> (Account, Result<(), Unwind>) {
        let mut inside = context.clone();
        inside.account = self.open();
        inside.scopes.push(Open {
            account: inside.account,
            is_spmd: protocol.unwrap_or(self.protocol) == Protocol::Spmd,
            is_remote: false,
        });
        let outcome = self.block(body, &inside);
        (self.close(context.here), outcome)
    }

    /// A wait for `bodies`, which run at `place` with no scope.
    fn calls(
        &mut self,
        step: &Step,
        place: Place,
        bodies: &[&Block],
        context: &Context,
    ) -> Result<(), Unwind> {
        let inside = Context::bare(place, self.open());
        for body in bodies {
            self.task(step, body, &inside);
        }
        let account = self.close(context.here);
        self.pass_on(account, Ok(()), context)
    }

    fn open(&mut self) -> usize {
        self.accounts.push(Account::default());
        self.accounts.len() - 1
    }

    fn close(&mut self, home: Place) -> Account {
        let mut account = self.accounts.pop().unwrap();
        for fault in &mut account.faults {
            fault.route.insert(home);
        }
        account
    }

    /// Ends a wait that doesn't catch.
    fn pass_on(
        &mut self,
        account: Account,
        outcome: Result<(), Unwind>,
        context: &Context,
    ) -> Result<(), Unwind> {
        let failed = !account.faults.is_empty();
        let outer = &mut self.accounts[context.account];
        outer.steps.extend(account.steps);
        outer.faults.extend(account.faults);
        outcome.and(if failed { Err(Unwind::Failure) } else { Ok(()) })
    }

    fn fail(&mut self, account: usize, step: &Step, summary: Summary) {
        self.accounts[account].faults.push(Fault {
            step: step.id,
            route: BTreeSet::from([summary.0]),
            summary,
        });
    }
}
