//! Writing to the terminal. `println!` would panic on a closed pipe.

use std::{
    fmt::Display,
    io::{self, Write},
};

use serde::Serialize;

/// One line of the command's result.
pub(super) fn print(line: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{line}")
}

/// One line for the person at the terminal.
pub(super) fn note(line: impl Display) {
    // With stderr gone there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{line}");
}

pub(super) fn warn_of(warnings: &[String]) {
    warnings.iter().for_each(|warning| note(format_args!("warning: {warning}")));
}

pub(super) fn print_json(value: &impl Serialize) -> io::Result<()> {
    print(escape_controls(&serde_json::to_string_pretty(value)?))
}

/// JSON must escape only the ASCII controls, but terminals also obey the C1 and bidirectional ones.
fn escape_controls(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len());
    for character in json.chars() {
        match character {
            '\u{7f}'..='\u{9f}'
            | '\u{61c}'
            | '\u{200e}'
            | '\u{200f}'
            | '\u{2028}'..='\u{202e}'
            | '\u{2066}'..='\u{2069}' => {
                escaped += &format!("\\u{:04x}", u32::from(character));
            }
            _ => escaped.push(character),
        }
    }
    escaped
}
