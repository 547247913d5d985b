//! From the bytes of a text file to its characters.

use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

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
        None => (named.unwrap_or_else(|| guess(path, bytes)), 0),
    };
    match encoding.decode_without_bom_handling_and_without_replacement(&bytes[skipped..]) {
        Some(text) if !text.contains('\0') => {
            Ok(text.trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n"))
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

fn guess(path: &Path, bytes: &[u8]) -> &'static Encoding {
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
    encoding
}
