//! How long communication takes between ranks that all have the same link to each other.
//!
//! A rank sends one message at a time, in the background. The message arrives a latency after its
//! last byte has left. Taking it in occupies the receiver for as long as its bytes took to leave.
//!
//! A collective starts when its last rank arrives, and ends at one time on all of them. On P ranks it
//! takes `sweeps·⌈log₂P⌉·latency + bytes·(P − 1)/P / bandwidth`, which is the cost of the usual
//! algorithms. [`Collective`] has the sweeps and the bytes of each.
//!
//! The model leaves out that ranks of one host compete for its memory and its network, and that a
//! network can be congested. Both make a real cluster slower. But simulated ranks share a cache, so
//! each finds it cold after a wait, which makes them slower than real ones. The file system is not
//! modelled, so `read_seconds` means nothing.

/// A sum of up to this many bytes is exchanged whole in one sweep. A longer one is scattered in one
/// sweep and gathered in a second.
const SHORT_SUM_BYTES: usize = 2048;

/// The link between any two ranks.
#[derive(Clone, Copy)]
pub struct Model {
    /// The seconds that an empty message takes.
    pub latency: f64,
    /// The bytes that a rank can send, and also receive, in a second.
    pub bandwidth: f64,
}

impl Model {
    /// The seconds for which this many bytes occupy a link.
    pub fn transfer_seconds(self, bytes: usize) -> f64 {
        bytes as f64 / self.bandwidth
    }

    pub fn collective_seconds(self, collective: Collective, ranks: usize) -> f64 {
        let hops = collective.sweeps * ranks.next_power_of_two().ilog2();
        let share_of_others = (ranks - 1) as f64 / ranks as f64;
        f64::from(hops) * self.latency + share_of_others * self.transfer_seconds(collective.bytes)
    }
}

/// What a collective asks of the network.
#[derive(Clone, Copy)]
pub struct Collective {
    /// The number of passes over a binomial tree.
    sweeps: u32,
    /// The bytes that pass through a rank.
    bytes: usize,
}

impl Collective {
    /// Making a new communicator.
    pub const SPLIT: Self = Self { sweeps: 2, bytes: 0 };

    /// A sum of this many bytes that every rank gets.
    pub fn all_sum(bytes: usize) -> Self {
        Self { sweeps: if bytes > SHORT_SUM_BYTES { 2 } else { 1 }, bytes: 2 * bytes }
    }

    /// A sum that one rank gets, or a broadcast from one rank.
    pub fn rooted(bytes: usize) -> Self {
        Self { sweeps: 1, bytes: 2 * bytes }
    }

    /// A gather, or a sum that is scattered, whose parts have this many bytes together.
    pub fn of_parts(bytes: usize) -> Self {
        Self { sweeps: 1, bytes }
    }

    /// An exchange between all pairs, in which a rank sends and receives these many bytes.
    pub fn all_to_all(sent: usize, received: usize) -> Self {
        Self { sweeps: 2, bytes: sent.max(received) }
    }
}
