//! The names of members and organisations.

use super::error::Error;

const MAX_NAME_CHARS: usize = 80;

/// Without stray spaces, and with nothing that could move a cursor or reorder the text around it.
pub(super) fn checked_name(text: &str) -> Result<String, Error> {
    let name = Vec::from_iter(text.trim_start_matches('\u{feff}').split_whitespace()).join(" ");
    let is_control = |it: char| it.is_control() || matches!(it, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !(1..=MAX_NAME_CHARS).contains(&name.chars().count()) || name.contains(is_control) {
        return Err(Error::Invalid(format!("a name must have 1 to {MAX_NAME_CHARS} characters, and no control codes")));
    }
    Ok(name)
}
