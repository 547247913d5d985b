//! The progress bar, and Ctrl-C.

use std::ops::ControlFlow;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use invot::Settings;

/// Runs shorter than this show no bar.
const PATIENCE: Duration = Duration::from_millis(500);

static IS_INTERRUPTED: AtomicBool = AtomicBool::new(false);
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

/// Runs `solve` with a bar on a terminal. Ctrl-C ends it with its best iterates; a second one quits.
pub fn watch<T>(settings: &Settings, problems: usize, solve: impl FnOnce(&Settings) -> T) -> T {
    // Without a handler, Ctrl-C merely has its usual effect.
    let _ = ctrlc::set_handler(|| {
        if IS_INTERRUPTED.swap(true, Relaxed) {
            std::process::exit(1);
        }
    });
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
        if IS_INTERRUPTED.load(Relaxed) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    });
    let result = solve(&settings);
    bar.finish_and_clear();
    result
}
