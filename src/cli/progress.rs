//! A progress bar on standard error, for long work on a terminal.

use std::io::IsTerminal;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::Job;

/// Work that ends sooner than this shows no bar.
const QUIET_START: Duration = Duration::from_millis(300);

/// A progress bar, which appears once work has taken a while and goes when this is dropped.
pub(super) struct Bar {
    shown: Arc<Mutex<Shown>>,
}

/// The bar if it has appeared, and when the wait for it began.
struct Shown {
    bar: Option<ProgressBar>,
    since: Instant,
}

impl Bar {
    pub fn new() -> Self {
        Self { shown: Arc::new(Mutex::new(Shown { bar: None, since: Instant::now() })) }
    }

    /// The job, with its progress shown here.
    pub fn watch(&self, job: Job) -> Job {
        let shown = Arc::downgrade(&self.shown);
        let show = move |stage: &str, done: u64, total: u64| {
            let Some(shown) = shown.upgrade() else { return };
            let Ok(mut shown) = shown.lock() else { return };
            // Dealing reports only between bundles, so waiting for its next report would show nothing.
            if stage == "dealing" || shown.since.elapsed() >= QUIET_START {
                let bar = shown.bar.get_or_insert_with(new_bar);
                bar.set_message(stage.to_string());
                bar.update(|state| {
                    state.set_len(total);
                    state.set_pos(done.min(total));
                });
            }
        };
        if std::io::stderr().is_terminal() { job.on_progress(show) } else { job }
    }

    /// Takes the bar off the screen, to make way for other output.
    pub fn clear(&self) {
        if let Ok(mut shown) = self.shown.lock() {
            shown.bar.take().inspect(|bar| bar.finish_and_clear());
            shown.since = Instant::now();
        }
    }
}

fn new_bar() -> ProgressBar {
    let style =
        ProgressStyle::with_template("{spinner} {msg:20} {wide_bar} {percent:>3}% {elapsed}");
    let bar = ProgressBar::with_draw_target(None, ProgressDrawTarget::stderr());
    bar.set_style(style.expect("the template is valid"));
    bar.enable_steady_tick(Duration::from_millis(120));
    bar
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.clear();
    }
}
