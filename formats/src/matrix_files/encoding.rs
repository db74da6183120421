//! From a file's bytes to its text.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::error::Fault;

/// Line ends other than CR and LF. They count only in a file that has neither.
const RARE_LINE_ENDS: [char; 5] = ['\u{85}', '\u{2028}', '\u{2029}', '\x0B', '\x0C'];
const DOS_END_OF_FILE: u8 = 0x1A;

/// The text, in the encoding that its byte-order mark gives, or else `name`, or else a guess.
pub(super) fn decode<'a>(
    bytes: &'a [u8],
    name: Option<&str>,
    notes: &mut Vec<String>,
) -> Result<Cow<'a, str>, Fault> {
    let named = name.map(|name| by_name(name).ok_or(Fault::UnknownEncoding)).transpose()?;
    let (encoding, mut bytes) = match Encoding::for_bom(bytes) {
        Some((encoding, length)) => {
            notes.push(format!("read as {}, skipping its byte-order mark", encoding.name()));
            (Some(encoding), &bytes[length..])
        }
        None => {
            let encoding = named.or_else(|| unmarked_utf16(bytes));
            let unusual = encoding.filter(|&encoding| encoding != UTF_8);
            notes.extend(unusual.map(|encoding| format!("read as {}", encoding.name())));
            (encoding, bytes)
        }
    };
    if encoding.is_none_or(Encoding::is_ascii_compatible) {
        bytes = bytes.strip_suffix(&[DOS_END_OF_FILE]).unwrap_or(bytes);
    }
    let strict =
        encoding.unwrap_or(UTF_8).decode_without_bom_handling_and_without_replacement(bytes);
    let text = match (strict, encoding) {
        (Some(text), _) => text,
        (None, Some(encoding)) => return Err(Fault::Undecodable(encoding.name())),
        (None, None) => {
            let note = "not UTF-8: read as windows-1252; if labels look wrong, name the encoding";
            notes.push(note.into());
            Cow::Owned(utf8_or_windows_1252(bytes))
        }
    };
    let has_usual_ends = memchr::memchr2(b'\n', b'\r', text.as_bytes()).is_some();
    if !has_usual_ends && text.contains(RARE_LINE_ENDS) {
        return Ok(Cow::Owned(text.replace(RARE_LINE_ENDS, "\n")));
    }
    Ok(text)
}

/// The encoding of this WHATWG label, or of this name in Python.
fn by_name(name: &str) -> Option<&'static Encoding> {
    let name = name.trim().to_ascii_lowercase();
    let label = match name.as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "cp874" => "windows-874",
        "latin-1" => "latin1",
        "mac-roman" | "macroman" => "macintosh",
        "utf-8-sig" => "utf-8",
        "utf16" | "utf-16-le" => "utf-16le",
        "utf-16-be" => "utf-16be",
        other => other,
    };
    Encoding::for_label_no_replacement(label.as_bytes())
}

/// Detects UTF-16 with no byte-order mark. A table is mostly ASCII, so every other byte is mostly
/// zero.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let (pairs, _) = bytes[..bytes.len().min(4096)].as_chunks::<2>();
    let is_high_byte = |side: usize| {
        2 * pairs.iter().filter(|pair| pair[side] == 0 && pair[1 - side] != 0).count() > pairs.len()
    };
    [UTF_16BE, UTF_16LE]
        .into_iter()
        .enumerate()
        .find(|(side, _)| is_high_byte(*side))
        .map(|(_, e)| e)
}

/// Reads what is not UTF-8 as windows-1252. Digits and delimiters are the same in every code
/// page, so a wrong guess harms only labels.
fn utf8_or_windows_1252(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
    text
}
