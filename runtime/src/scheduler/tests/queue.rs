use std::collections::VecDeque;

use super::Props;
use crate::scheduler::queue::Queue;
use crate::scheduler::task::Task;

#[test]
fn agrees_with_a_plain_list() {
    for seed in 0..50 {
        let (props, mut rng) = (Props::new(), fastrand::Rng::with_seed(seed));
        let [root] = props.nest();
        let (mut queue, mut list) = (Queue::default(), VecDeque::new());
        let mut gone: Vec<Task> = Vec::new();
        for _ in 0..200 {
            match rng.u8(..7) {
                0 => {
                    let task = queue.pop();
                    assert!(task.as_ref().map(Task::id) == list.pop_front());
                    gone.extend(task);
                }
                1 | 2 if !list.is_empty() => {
                    let id = list.remove(rng.usize(..list.len())).unwrap();
                    gone.push(queue.remove(id).filter(|task| task.id() == id).unwrap());
                    assert!(!queue.contains(id) && queue.remove(id).is_none());
                }
                _ => {
                    // Addresses come back, as an arena's do.
                    let task = gone.pop().unwrap_or_else(|| props.task(root));
                    list.push_back(task.id());
                    queue.push(task);
                }
            }
            assert_eq!(queue.len(), list.len());
            assert_eq!(queue.is_empty(), list.is_empty());
            assert_eq!(queue.has_several(), list.len() > 1);
            assert!(queue.front().map(Task::id) == list.front().copied());
            assert!(queue.capacity() >= list.len());
        }
    }
}

#[test]
fn holes_behind_a_task_that_stays_do_not_pile_up() {
    let (props, mut queue) = (Props::new(), Queue::default());
    let [root] = props.nest();
    let mut last = props.tasks(root, 10, |task| queue.push(task))[9];
    for _ in 0..1000 {
        let next = props.tasks(root, 1, |task| queue.push(task))[0];
        assert!(queue.remove(last).is_some());
        last = next;
    }
    assert!(queue.capacity() <= 40);
}
