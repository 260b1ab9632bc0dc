//! Telling a file's encoding.

use std::io::{BufRead, BufReader};

use anyhow::{Result, bail, ensure};
use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::file::InputFile;

const START_BYTES: u64 = 8 << 10;
/// A legacy encoding is guessed from this many bytes around those that are not ASCII.
const SAMPLE_BYTES: usize = 256 << 10;
/// With fewer such bytes, a guess cannot be trusted over the commonest code page.
const TELLING_BYTES: usize = 24;

/// By the file's first bytes. Also returns whether a byte-order mark settles it.
pub(super) fn by_start(file: &InputFile) -> Result<(&'static Encoding, bool)> {
    let start = file.start(START_BYTES)?;
    let is_utf_32 = start.starts_with(b"\xFF\xFE\0\0") || start.starts_with(b"\0\0\xFE\xFF");
    ensure!(!is_utf_32, "it is in UTF-32, which cannot be read; save it as UTF-8");
    if let Some((encoding, _)) = Encoding::for_bom(&start) {
        return Ok((encoding, true));
    }
    // In UTF-16, every delimiter and line end has a zero byte on the same side.
    let zeros = |side: usize| start.iter().skip(side).step_by(2).filter(|&&byte| byte == 0).count();
    let is_common = |count: usize| count * 20 > start.len();
    let controls = start.iter().filter(|&&byte| byte < 9 || (14..26).contains(&byte)).count();
    Ok(match [zeros(0), zeros(1)] {
        [even, odd] if is_common(odd) && odd > 4 * even => (UTF_16LE, false),
        [even, odd] if is_common(even) && even > 4 * odd => (UTF_16BE, false),
        _ if controls > 8 && is_common(controls) => {
            bail!("it is not text; if it is, name its --encoding")
        }
        _ => (UTF_8, false),
    })
}

/// The encoding of a file that is not UTF-8, with a word that shows the result. `None` if it is
/// UTF-8 in part, or if no guess gives likely words.
pub(super) fn guess_legacy(file: &InputFile) -> Result<Option<(&'static Encoding, String)>> {
    let sample = sample(file)?;
    let (foreign, in_utf_8): (usize, usize) = (
        sample.iter().filter(|byte| !byte.is_ascii()).count(),
        sample
            .utf8_chunks()
            .flat_map(|chunk| chunk.valid().bytes())
            .filter(|byte| !byte.is_ascii())
            .count(),
    );
    if in_utf_8 * 3 > foreign * 2 {
        return Ok(None);
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample, true);
    let guess = detector.guess(None, Utf8Detection::Deny);
    let [guessed, common] =
        [guess, WINDOWS_1252].map(|it| it.decode_without_bom_handling(&sample).0);
    let encoding = match () {
        () if guessed == common => WINDOWS_1252,
        () if foreign < TELLING_BYTES && is_likely(&common) => return Ok(None),
        () => guess,
    };
    let word = guessed
        .split(|it: char| it.is_ascii() && !it.is_alphanumeric())
        .find(|word| !word.is_ascii());
    Ok(is_likely(&guessed).then(|| (encoding, word.unwrap_or_default().chars().take(30).collect())))
}

/// The cells that are not all ASCII.
fn sample(file: &InputFile) -> Result<Vec<u8>> {
    let (mut reader, mut sample, mut cell) =
        (BufReader::with_capacity(64 << 10, file.reader()?), Vec::new(), Vec::new());
    while sample.len() < SAMPLE_BYTES {
        let bytes = reader.fill_buf()?;
        let (len, is_at_end) = (bytes.len(), bytes.is_empty());
        for part in
            if is_at_end { b"\n" } else { bytes }.split_inclusive(|byte| b",;\t\r\n".contains(byte))
        {
            cell.extend(part);
            if cell.len() > SAMPLE_BYTES
                || part.last().is_some_and(|last| b",;\t\r\n".contains(last))
            {
                sample.extend(if cell.is_ascii() { &[][..] } else { &cell });
                cell.clear();
            }
        }
        reader.consume(len);
        if is_at_end {
            break;
        }
    }
    Ok(sample)
}

/// A wrong code page puts signs and capitals inside words, and runs accented letters together.
fn is_likely(text: &str) -> bool {
    let characters: Vec<char> = [' '].into_iter().chain(text.chars()).chain([' ']).collect();
    let is_accented = |it: char| ('\u{c0}'..='\u{24f}').contains(&it);
    let is_odd = |&&[before, it, after]: &&[char; 3]| match it {
        '’' | '´' | '–' | '—' | '·' | '…' | '\u{a0}' | '\u{ad}' | '®' | '™' | '°' | '²' | '³'
        | 'º' | 'ª' => false,
        _ if it.is_control() || it == char::REPLACEMENT_CHARACTER => true,
        _ if it.is_alphabetic() => {
            (it.is_uppercase() && before.is_lowercase())
                || [before, it, after].into_iter().all(is_accented)
        }
        _ => before.is_ascii_alphabetic() && after.is_ascii_alphabetic(),
    };
    let foreign = characters.array_windows().filter(|it: &&[char; 3]| !it[1].is_ascii());
    foreign.clone().filter(is_odd).count() * 10 <= foreign.count()
}
