//! Progress on standard error. Nothing is drawn unless that is a terminal.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A bar over `length` steps, which clears itself when dropped.
pub fn bar(task: &str, length: u64) -> ProgressBar {
    styled(ProgressBar::new(length), task, "{prefix} [{bar:30}] {percent}%, {eta} left {wide_msg}")
}

/// A spinner for work of unknown length, which clears itself when dropped.
pub fn spinner(task: &str) -> ProgressBar {
    let spinner = styled(ProgressBar::new_spinner(), task, "{spinner} {prefix} {elapsed} {wide_msg}");
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(200));
    }
    spinner
}

fn styled(bar: ProgressBar, task: &str, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the templates above are valid");
    bar.with_style(style.progress_chars("=> "))
        .with_prefix(task.to_owned())
        .with_finish(ProgressFinish::AndClear)
}
