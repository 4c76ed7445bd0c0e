//! Standard output and error. Names come from files, so all text is made printable on its way.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::sync::Mutex;

use serde::Serialize;

use crate::error::{Error, Result};

/// The first failure to write to standard output. It must not end a solve, nor go unreported.
static FAILURE: Mutex<Option<io::Error>> = Mutex::new(None);

/// The text, with an escape such as `\u001b` for each character that would steer a terminal, turn
/// the line round, or be refused in XML. JSON keeps its meaning.
pub fn printable(text: impl Display) -> String {
    let mut shown = String::new();
    for c in text.to_string().chars() {
        match c {
            '\0'..='\u{1f}'
            | '\u{7f}'..='\u{9f}'
            | '\u{2028}'..='\u{202e}'
            | '\u{2066}'..='\u{2069}'
            | '\u{fffe}'..='\u{ffff}' => shown += &format!("\\u{:04x}", u32::from(c)),
            _ => shown.push(c),
        }
    }
    shown
}

/// Prints one line.
pub fn say(line: impl Display) {
    remember_failure(writeln!(io::stdout(), "{}", printable(line)));
}

pub fn print_json(value: &impl Serialize) {
    say(serde_json::to_string(value).expect("plain data serialises"));
}

/// Prints one line on standard error.
pub fn complain(line: impl Display) {
    io::stderr().write_all((printable(line) + "\n").as_bytes()).ok();
}

/// Keeps the first failure of a write to standard output. A pipe whose reader has left is no failure.
pub fn remember_failure(written: io::Result<()>) {
    if let Some(cause) = written.err().filter(|cause| cause.kind() != ErrorKind::BrokenPipe) {
        FAILURE.lock().expect("nothing panics with the lock").get_or_insert(cause);
    }
}

/// Fails if any output has been lost.
pub fn flush() -> Result<()> {
    remember_failure(io::stdout().flush());
    let failure = FAILURE.lock().expect("nothing panics with the lock").take();
    failure.map_or(Ok(()), |cause| Err(Error::from(cause).about("cannot write to standard output")))
}

#[test]
fn printable_text_has_no_controls_and_printable_json_is_the_same_value() {
    assert_eq!(printable("a\u{1b}[2J\n\u{9b}\u{202e}é‖"), r"a\u001b[2J\u000a\u009b\u202eé‖");
    let all: String = ('\0'..='\u{10010}').collect();
    let json = printable(serde_json::to_string(&all).unwrap());
    assert!(!json.contains(char::is_control));
    assert_eq!(serde_json::from_str::<String>(&json).unwrap(), all);
}
