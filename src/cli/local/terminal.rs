//! A run's progress, on standard error if that is a terminal.

use std::sync::Arc;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::report::{Progress, Report};
use crate::run::{self, Host, Request};

struct Terminal(ProgressBar);

pub async fn execute(request: Request) -> Report {
    let bar = ProgressBar::new_spinner();
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(100));
    }
    let report = run::execute(request, Arc::new(Terminal(bar.clone()))).await;
    bar.finish_and_clear();
    report
}

impl Host for Terminal {
    fn progress(&self, Progress { step, done, total }: Progress) {
        let bar = &self.0;
        if bar.is_hidden() {
            return;
        }
        if bar.message() != step || bar.length() != Some(total) {
            let measure = if total > 0 { "{wide_bar} {percent:>3}%" } else { "" };
            let style = ProgressStyle::with_template(&format!("{{spinner}} {{elapsed_precise}} {{msg}} {measure}"));
            bar.set_style(style.unwrap_or_else(|_| ProgressStyle::default_spinner()));
            bar.set_length(total);
            bar.set_message(step);
        }
        bar.set_position(done);
    }
}
