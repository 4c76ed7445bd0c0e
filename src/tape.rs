//! State as a flat list of numbers, for checkpoints.
//!
//! A type lists its fields once, in a `persist` function, and the tape either records or replays
//! them. The order of those calls is the checkpoint format: changing it needs a new version.

pub struct Tape {
    numbers: Vec<f64>,
    /// The next number to replay. `None` while recording.
    position: Option<usize>,
}

impl Tape {
    pub fn record(persist: impl FnOnce(&mut Self)) -> Vec<f64> {
        let mut tape = Self { numbers: Vec::new(), position: None };
        persist(&mut tape);
        tape.numbers
    }

    /// Tells whether `persist` asked for exactly the numbers that there are.
    #[must_use]
    pub fn replay(numbers: Vec<f64>, persist: impl FnOnce(&mut Self)) -> bool {
        let mut tape = Self { numbers, position: Some(0) };
        persist(&mut tape);
        tape.position == Some(tape.numbers.len())
    }

    pub fn number(&mut self, value: &mut f64) {
        match &mut self.position {
            None => self.numbers.push(*value),
            Some(position) => {
                *value = self.numbers.get(*position).copied().unwrap_or_default();
                *position += 1;
            }
        }
    }

    pub fn count(&mut self, value: &mut usize) {
        let mut number = *value as f64;
        self.number(&mut number);
        *value = number as usize;
    }

    pub fn list<T: Default>(
        &mut self,
        items: &mut Vec<T>,
        mut persist: impl FnMut(&mut Self, &mut T),
    ) {
        let mut length = items.len();
        self.count(&mut length);
        items.resize_with(length, T::default);
        items.iter_mut().for_each(|item| persist(self, item));
    }

    pub fn vector(&mut self, values: &mut Vec<f64>) {
        self.list(values, Self::number);
    }

    pub fn option<T: Default>(
        &mut self,
        item: &mut Option<T>,
        persist: impl FnMut(&mut Self, &mut T),
    ) {
        let mut items = Vec::from_iter(item.take());
        self.list(&mut items, persist);
        *item = items.pop();
    }
}
