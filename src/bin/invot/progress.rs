//! The progress bar, and Ctrl-C.

use std::convert::Infallible;
use std::ops::ControlFlow;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use invot::Settings;
use invot::front::{ensure_headroom, output};

use crate::console;

/// Runs shorter than this show no bar.
const PATIENCE: Duration = Duration::from_millis(500);

/// After Ctrl-C, work has this long to reach a point where it can stop with a result.
const TIME_TO_HEED: Duration = Duration::from_millis(700);

static INTERRUPTS: AtomicU64 = AtomicU64::new(0);
/// Whether a solve has been told to stop, and so is about to give its best iterate.
static IS_HEEDED: AtomicBool = AtomicBool::new(false);
static READING: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Shows the share of a file that has been read, on a terminal.
pub fn reading(share: f64) {
    let Ok(mut bar) = READING.lock() else { return };
    let bar = bar.get_or_insert_with(|| {
        let style = ProgressStyle::with_template("{bar:30} {elapsed} reading, {percent}%");
        ProgressBar::new(100).with_style(style.expect("the template is valid"))
    });
    if bar.elapsed() > PATIENCE / 5 {
        bar.set_position((100.0 * share) as u64);
    }
}

pub fn finish_reading() {
    if let Some(bar) = READING.lock().ok().and_then(|mut bar| bar.take()) {
        bar.finish_and_clear();
    }
}

pub fn is_interrupted() -> bool {
    INTERRUPTS.load(Relaxed) > 0
}

/// The main thread's watch. It quits on a second Ctrl-C, or on a first that no solve heeds in time.
pub fn quit_when_asked() -> impl FnMut() -> Result<(), Infallible> {
    let (mut noticed, mut has_told) = (None, false);
    move || {
        if !is_interrupted() {
            return Ok(());
        }
        let is_late = noticed.get_or_insert_with(Instant::now).elapsed() > TIME_TO_HEED;
        if INTERRUPTS.load(Relaxed) > 1 || (is_late && !IS_HEEDED.load(Relaxed)) {
            console::say("error", "interrupted; any unfinished file was removed");
            output::exit(1);
        }
        if is_late && !std::mem::replace(&mut has_told, true) {
            console::say(
                "note",
                "interrupted; writing the best iterate so far. Ctrl-C again quits",
            );
        }
        Ok(())
    }
}

/// Runs `solve` with a bar on a terminal. Ctrl-C ends it with its best iterates.
pub fn watch<T>(settings: &Settings, problems: usize, solve: impl FnOnce(&Settings) -> T) -> T {
    // The handler needs a thread, and so a stack. Without it, Ctrl-C merely has its usual effect.
    if ensure_headroom(2 << 20).is_ok() {
        let _ = ctrlc::set_handler(|| _ = INTERRUPTS.fetch_add(1, Relaxed));
    }
    let template = if problems == 1 {
        "{bar:30} {elapsed} {msg}"
    } else {
        "{bar:30} {elapsed} {pos}/{len} problems {msg}"
    };
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    let bar = ProgressBar::new(if problems == 1 { 80 } else { problems as u64 }).with_style(style);
    let (shown, is_hidden, started) = (bar.clone(), bar.is_hidden(), Instant::now());
    let finished = AtomicU64::new(0);
    let settings = settings.clone().progress(move |progress| {
        if !is_hidden {
            let done = if progress.finished() {
                finished.fetch_add(1, Relaxed) + 1
            } else {
                finished.load(Relaxed)
            };
            if (progress.finished() || done == 0) && started.elapsed() > PATIENCE {
                // A single solve fills the bar as its residual falls to the default tolerance.
                shown.set_position(if problems == 1 {
                    (-10.0 * progress.residual().log10()).min(80.0) as u64
                } else {
                    done
                });
                shown.set_message(match progress.residual() {
                    f64::INFINITY => format!("iteration {}", progress.iteration()),
                    residual => {
                        format!("iteration {}, residual {residual:.1e}", progress.iteration())
                    }
                });
            }
        }
        if is_interrupted() {
            IS_HEEDED.store(true, Relaxed);
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    });
    let result = solve(&settings);
    bar.finish_and_clear();
    result
}
