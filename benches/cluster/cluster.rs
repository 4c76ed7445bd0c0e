//! Ranks as threads that take turns, and what is on its way between them.
//!
//! A rank holds the cluster's lock for as long as it runs, and gives it up only to wait. So no two
//! ranks are ever in HDF5 together, which is not thread-safe, and none slows another's work down.

use std::any::Any;
use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};

use crate::clock;
use crate::model::{Collective, Model};

/// The stack of each rank, which is as large as that of a usual process.
const STACK_BYTES: usize = 8 << 20;

/// The ranks of one communicator, as one of them sees it.
pub struct Group {
    /// A number that no other group has.
    pub id: usize,
    /// The cluster's number for each rank of the group.
    pub members: Vec<usize>,
    /// This rank's place in `members`.
    pub position: usize,
}

/// What a receiver asks for. Messages with one envelope arrive in order.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Envelope {
    pub group: usize,
    pub sender: usize,
    pub tag: usize,
}

struct Message {
    bytes: Vec<u8>,
    arrival: f64,
}

/// A collective that some of its ranks have yet to reach.
struct Meeting {
    /// What each rank that has arrived has brought, by its position in the group.
    contributions: Vec<Option<Box<dyn Any + Send>>>,
    absent: usize,
    /// The time at which the latest rank so far arrived.
    start: f64,
    /// The longest that any of those ranks needs the network for.
    seconds: f64,
}

/// The result of a collective, and the time at which it ends.
#[derive(Clone)]
struct Outcome {
    value: Arc<dyn Any + Send + Sync>,
    end: f64,
}

/// What has come for one rank.
#[derive(Default)]
struct Inbox {
    messages: HashMap<Envelope, VecDeque<Message>>,
    outcome: Option<Outcome>,
    /// True if the rank has found that what it needs is not here, and nothing has come since.
    is_waiting: bool,
}

struct State {
    inboxes: Vec<Inbox>,
    /// The collective that each group is in, by the group's number.
    meetings: HashMap<usize, Meeting>,
    /// The number of ranks that have neither ended nor are waiting.
    able_to_run: usize,
}

struct Cluster {
    model: Model,
    state: Mutex<State>,
    /// Each rank sleeps on its own condition variable.
    alarms: Vec<Condvar>,
}

/// One thread's hold on the cluster.
pub struct Rank<'a> {
    cluster: &'a Cluster,
    number: usize,
    /// The lock, which is `None` only while the rank waits.
    state: Option<MutexGuard<'a, State>>,
    /// The time at which the last byte that this rank has sent will have left.
    link_free_at: f64,
}

pub fn thread_name(rank: usize) -> String {
    format!("rank {rank}")
}

/// Runs `task` on this many ranks, whose clocks start at zero, and returns their results in order.
pub fn run<T: Send>(size: usize, model: Model, task: impl Fn(Rank) -> T + Sync) -> Vec<T> {
    let inboxes = (0..size).map(|_| Inbox::default()).collect();
    let state = Mutex::new(State { inboxes, meetings: HashMap::new(), able_to_run: size });
    let cluster = Cluster { model, state, alarms: (0..size).map(|_| Condvar::new()).collect() };
    let run_rank = |number: usize| {
        let state = Some(cluster.state.lock().expect("no rank has panicked"));
        clock::resume_at(0.0);
        task(Rank { cluster: &cluster, number, state, link_free_at: 0.0 })
    };
    std::thread::scope(|scope| {
        let start = |number: usize| {
            let thread = std::thread::Builder::new().name(thread_name(number));
            let started =
                thread.stack_size(STACK_BYTES).spawn_scoped(scope, move || run_rank(number));
            started.expect("the system allows a thread for each rank")
        };
        let threads = Vec::from_iter((0..size).map(start));
        threads.into_iter().map(|thread| thread.join().expect("no rank has panicked")).collect()
    })
}

impl Rank<'_> {
    pub fn number(&self) -> usize {
        self.number
    }

    pub fn send(&mut self, receiver: usize, envelope: Envelope, bytes: Vec<u8>) {
        let now = clock::pause();
        let model = self.cluster.model;
        self.link_free_at = self.link_free_at.max(now) + model.transfer_seconds(bytes.len());
        let message = Message { bytes, arrival: self.link_free_at + model.latency };
        self.deliver(receiver).messages.entry(envelope).or_default().push_back(message);
        clock::resume_at(now);
    }

    /// Waits for the oldest message with this envelope, and puts it in place of `bytes`.
    pub fn receive(&mut self, envelope: Envelope, bytes: &mut Vec<u8>) {
        let now = clock::pause();
        let message = self.wait_for(|inbox| inbox.messages.get_mut(&envelope)?.pop_front());
        // A copy, as MPI makes, leaves the bytes in this core's cache.
        message.bytes.clone_into(bytes);
        drop(message.bytes);
        let taken_in = now + self.cluster.model.transfer_seconds(bytes.len());
        clock::resume_at(taken_in.max(message.arrival));
    }

    /// Takes part in a collective of `group`, which this rank reached at the time `now`. The last
    /// rank to arrive lets `combine` make the result from the contributions of all. Returns that
    /// result, and the time at which the collective ends.
    pub fn meet<C: Any + Send, R: Any + Send + Sync>(
        &mut self,
        now: f64,
        group: &Group,
        collective: Collective,
        contribution: C,
        combine: impl FnOnce(Vec<C>) -> R,
    ) -> (Arc<R>, f64) {
        let size = group.members.len();
        let seconds = self.cluster.model.collective_seconds(collective, size);
        let meeting = self.state().meetings.entry(group.id).or_insert_with(|| Meeting {
            contributions: (0..size).map(|_| None).collect(),
            absent: size,
            start: 0.0,
            seconds: 0.0,
        });
        meeting.contributions[group.position] = Some(Box::new(contribution));
        meeting.absent -= 1;
        meeting.start = meeting.start.max(now);
        meeting.seconds = meeting.seconds.max(seconds);
        if meeting.absent == 0 {
            self.conclude(group, combine);
        }
        let Outcome { value, end } = self.wait_for(|inbox| inbox.outcome.take());
        (value.downcast().expect("all ranks are in the same collective"), end)
    }

    /// Ends the collective that all of `group` have reached, and gives each its outcome.
    fn conclude<C: Any, R: Any + Send + Sync>(
        &mut self,
        group: &Group,
        combine: impl FnOnce(Vec<C>) -> R,
    ) {
        let meeting = self.state().meetings.remove(&group.id).expect("the group has met");
        let unpack = |contribution: Box<dyn Any + Send>| {
            *contribution.downcast::<C>().expect("all ranks are in the same collective")
        };
        let value = combine(meeting.contributions.into_iter().flatten().map(unpack).collect());
        let outcome = Outcome { value: Arc::new(value), end: meeting.start + meeting.seconds };
        for &member in &group.members {
            self.deliver(member).outcome = Some(outcome.clone());
        }
    }

    /// Returns the inbox of `receiver` so that something can be put in it, and wakes that rank.
    fn deliver(&mut self, receiver: usize) -> &mut Inbox {
        let alarm = &self.cluster.alarms[receiver];
        let state = self.state();
        if std::mem::take(&mut state.inboxes[receiver].is_waiting) {
            state.able_to_run += 1;
            alarm.notify_one();
        }
        &mut state.inboxes[receiver]
    }

    /// Lets the other ranks run until `take` finds something in this one's inbox.
    fn wait_for<T>(&mut self, take: impl Fn(&mut Inbox) -> Option<T>) -> T {
        let number = self.number;
        loop {
            if let Some(found) = take(&mut self.state().inboxes[number]) {
                return found;
            }
            self.state().inboxes[number].is_waiting = true;
            self.stop_running();
            let state = self.state.take().expect("a running rank holds the lock");
            let alarm = &self.cluster.alarms[number];
            let woken = alarm.wait_while(state, |state| state.inboxes[number].is_waiting);
            self.state = Some(woken.expect("no rank has panicked"));
        }
    }

    /// Notes that this rank waits or has ended, and panics if that leaves others waiting for ever.
    fn stop_running(&mut self) {
        let state = self.state();
        state.able_to_run -= 1;
        let is_deadlock =
            state.able_to_run == 0 && state.inboxes.iter().any(|inbox| inbox.is_waiting);
        assert!(!is_deadlock, "the ranks are deadlocked");
    }

    fn state(&mut self) -> &mut State {
        self.state.as_mut().expect("a running rank holds the lock")
    }
}

impl Drop for Rank<'_> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            return self.stop_running();
        }
        // The lock is about to be poisoned, which makes every other rank panic when it wakes.
        for alarm in &self.cluster.alarms {
            alarm.notify_one();
        }
    }
}
