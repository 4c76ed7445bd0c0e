//! What the user should hear about a run's files, kept for the console and for `--json`.

use std::cell::RefCell;

use crate::network::World;

thread_local! {
    static NOTES: RefCell<Vec<String>> = RefCell::default();
    static WARNINGS: RefCell<Vec<String>> = RefCell::default();
}

/// Adds the text to the list unless it is there already, as when a file is opened twice. Returns
/// true if it was new.
fn record(list: &mut Vec<String>, text: &str) -> bool {
    let is_new = !list.iter().any(|other| other == text);
    list.extend(is_new.then(|| text.into()));
    is_new
}

/// Records how a file was read where that is not plain, such as what was skipped, and under which titles.
pub fn note(text: impl AsRef<str>) {
    NOTES.with_borrow_mut(|notes| record(notes, text.as_ref()));
}

/// Logs and records something that may make the result other than the user expects.
pub fn warn(text: impl AsRef<str>) {
    if WARNINGS.with_borrow_mut(|warnings| record(warnings, text.as_ref())) {
        log::warn!("{}", text.as_ref());
    }
}

pub fn notes() -> Vec<String> {
    NOTES.with_borrow(Vec::clone)
}

pub fn warnings() -> Vec<String> {
    WARNINGS.with_borrow(Vec::clone)
}

/// Lets every rank know what the others said of the files that they alone read. Collective.
pub fn pool(world: &World) {
    for (notes, warnings) in world.share(&(notes(), warnings())) {
        notes.iter().for_each(note);
        warnings.iter().for_each(warn);
    }
}
