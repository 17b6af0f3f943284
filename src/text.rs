//! Text that comes from outside: files as people save them, and strings that must stay harmless when shown.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The largest text file that we read; a registry artifact, the biggest of them, is under 100 KiB.
pub(crate) const MAX_FILE_BYTES: u64 = 4 << 20;

/// How much of a foreign string an error message repeats.
const MAX_QUOTED_CHARS: usize = 200;

/// Reads a text file in UTF-8 or UTF-16, with or without a byte-order mark.
pub(crate) fn read_file(path: &Path) -> io::Result<String> {
    read(File::open(path)?)
}

/// Reads text as [`read_file`] does. Line ends become `\n`.
pub(crate) fn read(source: impl Read) -> io::Result<String> {
    let mut bytes = Vec::new();
    source.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other(format!("it is larger than {} MiB", MAX_FILE_BYTES >> 20)));
    }
    // Every format that we read starts with an ASCII character, so a zero byte there betrays UTF-16.
    let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or(match bytes[..] {
        [0, _, ..] => (UTF_16BE, 0),
        [_, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(&bytes[mark..])
        .ok_or_else(|| io::Error::other("it is not UTF-8 or UTF-16 text; save it as UTF-8"))?;
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// Without the space around it, nor the quotes that `echo "…"` leaves in Windows' shell or that JSON puts round a string.
#[cfg(feature = "control")]
pub(crate) fn unquoted(text: &str) -> &str {
    let text = text.trim();
    ['"', '\''].into_iter().find_map(|quote| text.strip_prefix(quote)?.strip_suffix(quote)).unwrap_or(text)
}

/// Escapes whatever could move a cursor, start a new log line or reorder text.
pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '"' | '\'' | '\\' => shown.push(character),
            _ => shown.extend(character.escape_debug()),
        }
    }
    shown
}

/// The start of a foreign string, made [`printable`].
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((end, _)) => printable(&text[..end]) + "…",
        None => printable(text),
    }
}

/// Parses decimal digits and nothing else; `str::parse` would also take a sign.
pub(crate) fn decimal(text: &str) -> Option<u64> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok()).flatten()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_reads_the_same() {
        let saved = "a = \"é\"\r\nb\r\n";
        let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let forms = [
            [b"\xef\xbb\xbf", saved.as_bytes()].concat(),
            [b"\xff\xfe", &little[..]].concat(),
            [b"\xfe\xff", &big[..]].concat(),
            little,
            big,
        ];
        for form in forms {
            assert_eq!(read(&form[..]).unwrap(), "a = \"é\"\nb\n");
        }
    }

    #[test]
    fn a_code_page_or_an_endless_file_is_refused() {
        assert!(read(&b"caf\xe9"[..]).unwrap_err().to_string().contains("save it as UTF-8"));
        assert!(read(io::repeat(b'a')).unwrap_err().to_string().contains("4 MiB"));
    }

    #[test]
    fn control_and_direction_characters_are_escaped() {
        assert_eq!(printable("\u{1b}[2J\n\u{202e}\"ü\""), r#"\u{1b}[2J\n\u{202e}"ü""#);
    }
}
