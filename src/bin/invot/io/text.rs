//! From the bytes of a text file to its characters.

use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use unicode_normalization::UnicodeNormalization;

use crate::failure::{Failure, Result};

pub fn decode(path: &Path, bytes: &[u8], named: Option<&str>) -> Result<String> {
    let named = named.map(|name| {
        Encoding::for_label(name.as_bytes()).ok_or_else(|| {
            Failure::usage(format!(
                "--encoding {name} is not known; use a name such as windows-1252"
            ))
        })
    });
    let named = named.transpose()?;
    // Digits and separators give UTF-16 a zero in every other byte.
    let zeros = |parity: usize| {
        bytes.iter().take(4096).skip(parity).step_by(2).filter(|&&byte| byte == 0).count()
    };
    let many = bytes.len().min(4096) / 8;
    let (encoding, skipped) = match Encoding::for_bom(bytes) {
        Some(marked) => marked,
        None if zeros(1) > many && zeros(0) <= many => (UTF_16LE, 0),
        None if zeros(0) > many && zeros(1) <= many => (UTF_16BE, 0),
        None if str::from_utf8(bytes).is_ok() => (UTF_8, 0),
        None => (named.map_or_else(|| guess(path, bytes), Ok)?, 0),
    };
    match encoding.decode_without_bom_handling_and_without_replacement(&bytes[skipped..]) {
        Some(text) if !text.contains('\0') => {
            Ok(composed(text.trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n")))
        }
        _ => Err(Failure::in_file(
            path,
            format!(
                "this is not {} text; save it as CSV in UTF-8, as xlsx or as .npy",
                encoding.name()
            ),
        )),
    }
}

/// An accent may be stored with its letter or after it, and the label is the same.
pub fn composed(text: String) -> String {
    if text.is_ascii() { text } else { text.nfc().collect() }
}

/// What is left of a label without its case, spacing and punctuation.
pub fn gist(label: &str) -> String {
    label.nfkc().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn guess(path: &Path, bytes: &[u8]) -> Result<&'static Encoding> {
    // Legacy text is seldom valid UTF-8 by chance, so such a file is UTF-8 with damage.
    let sound: usize = bytes
        .utf8_chunks()
        .map(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count())
        .sum();
    if sound > 3 * bytes.utf8_chunks().count() {
        let line =
            1 + bytes.utf8_chunks().next().map_or(0, |chunk| chunk.valid().matches('\n').count());
        return Err(Failure::in_file(
            path,
            format!(
                "line {line} has a byte that is not UTF-8, as the rest is; correct it, or give --encoding"
            ),
        ));
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    let encoding = detector.guess(None, Utf8Detection::Deny);
    super::note(
        path,
        &format!(
            "not Unicode, so read as {}; if labels look wrong, give --encoding",
            encoding.name()
        ),
    );
    Ok(encoding)
}
