//! Groups, and tasks that are only queued and never run.

use std::cell::RefCell;
use std::ptr::NonNull;

use crate::scheduler::task::{Group, Header, Task, TaskId};

/// Owns all that it makes, so it must outlive the tasks' last use.
pub(crate) struct Props {
    /// The first is the ground.
    groups: RefCell<Vec<NonNull<Group>>>,
    headers: RefCell<Vec<NonNull<Header>>>,
}

impl Props {
    pub(crate) fn new() -> Self {
        let props = Self {
            groups: RefCell::default(),
            headers: RefCell::default(),
        };
        props.keep(Group::ground());
        props
    }

    pub(crate) fn keep(&self, group: Group) -> &Group {
        let group = NonNull::from(Box::leak(Box::new(group)));
        self.groups.borrow_mut().push(group);
        // SAFETY: only `drop` frees it.
        unsafe { group.as_ref() }
    }

    /// The roots of `depth` nested finishes, outermost first.
    pub(crate) fn chain(&self, depth: usize) -> Vec<&Group> {
        let mut parent = self.groups.borrow()[0].as_ptr().cast_const();
        Vec::from_iter((0..depth).map(|_| {
            // SAFETY: the parent is kept as long as the root.
            let root = self.keep(unsafe { Group::root(parent, 0) });
            parent = root;
            root
        }))
    }

    pub(crate) fn nest<const DEPTH: usize>(&self) -> [&Group; DEPTH] {
        let chain = self.chain(DEPTH);
        std::array::from_fn(|index| chain[index])
    }

    pub(crate) fn task(&self, group: &Group) -> Task {
        let act = |_, _: &_, _| unreachable!("a prop is never run");
        let header = NonNull::from(Box::leak(Box::new(Header { act, group })));
        self.headers.borrow_mut().push(header);
        // SAFETY: only `drop` frees the header and the group.
        unsafe { Task::from_header(header) }
    }

    /// Hands `count` tasks to `queue`, and returns their addresses.
    pub(crate) fn tasks(
        &self,
        group: &Group,
        count: usize,
        mut queue: impl FnMut(Task),
    ) -> Vec<TaskId> {
        Vec::from_iter((0..count).map(|_| {
            let task = self.task(group);
            let id = task.id();
            queue(task);
            id
        }))
    }
}

impl Drop for Props {
    fn drop(&mut self) {
        for header in self.headers.take() {
            // SAFETY: `task` leaked it.
            drop(unsafe { Box::from_raw(header.as_ptr()) });
        }
        for group in self.groups.take() {
            // SAFETY: `keep` leaked it.
            let group = unsafe { Box::from_raw(group.as_ptr()) };
            // SAFETY: its tasks are gone.
            unsafe { group.take_extra() };
        }
    }
}
