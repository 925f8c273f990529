//! The log, on standard error. A reader that stalls costs lines, never a call.
//!
//! A line only joins a buffer, which a thread writes out in one piece every [`GATHER`]. With
//! nothing to write, the thread sleeps until the next line.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, OnceLock, mpsc};
use std::thread::Thread;
use std::time::Duration;

use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::fmt::format::{self, FormatEvent, FormatFields, Full, Json};
use tracing_subscriber::fmt::{FmtContext, MakeWriter};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use crate::config::log::{Format, Log};
use crate::lock;

/// The target of lines that are written whatever the level.
pub(crate) const AUDIT: &str = "esrp::audit";

const MAX_WAITING_BYTES: usize = 8 * 1024 * 1024;
/// Room beyond that, for audit lines alone.
const AUDIT_RESERVE_BYTES: usize = 1024 * 1024;
/// Also the most that a crash can lose. A warning does not wait for it.
const GATHER: Duration = Duration::from_millis(50);
/// How long a stalled reader can delay the end of the process.
const EXIT_TIME: Duration = Duration::from_secs(1);

static LEVEL: Mutex<LevelFilter> = Mutex::new(LevelFilter::INFO);
static IS_JSON: AtomicBool = AtomicBool::new(false);
static WAITING: Waiting = Waiting::new();
static WRITER: OnceLock<Thread> = OnceLock::new();

/// Dropping it writes what is still waiting.
pub(crate) struct Running(mpsc::Sender<mpsc::Sender<()>>);

/// Starts logging.
pub(crate) fn start(settings: &Log) -> Running {
    let (flush, flushes) = mpsc::channel();
    match std::thread::Builder::new().name("log".into()).spawn(move || drain(&flushes)) {
        Ok(writer) => drop(WRITER.set(writer.thread().clone())),
        Err(error) => complain!("warning: there will be no log: {error}"),
    }
    let text = || format::format().with_target(false);
    let formats = Formats { text: text(), json: text().json().flatten_event(true) };
    let lines = tracing_subscriber::fmt::layer().event_format(formats).with_writer(Buffer);
    let _ = tracing_subscriber::registry().with(lines).with(filter_fn(is_wanted)).try_init();
    change(settings);
    Running(flush)
}

/// Applies the settings of a reloaded configuration.
pub(crate) fn change(settings: &Log) {
    *lock(&LEVEL) = settings.level;
    IS_JSON.store(settings.format == Format::Json, Ordering::Relaxed);
    tracing::callsite::rebuild_interest_cache();
}

pub(crate) fn is_running() -> bool {
    WRITER.get().is_some()
}

/// How many lines have found no room.
pub(crate) fn dropped() -> u64 {
    WAITING.dropped.load(Ordering::Relaxed)
}

/// Libraries' own lines can quote URLs and names that callers supplied.
fn is_wanted(line: &Metadata<'_>) -> bool {
    line.target() == AUDIT || line.target().starts_with("esrp") && *line.level() <= *lock(&LEVEL)
}

impl Drop for Running {
    fn drop(&mut self) {
        let (done, written) = mpsc::channel();
        if self.0.send(done).is_ok() {
            WRITER.get().into_iter().for_each(Thread::unpark);
            let _ = written.recv_timeout(EXIT_TIME);
        }
    }
}

fn drain(flushes: &mpsc::Receiver<mpsc::Sender<()>>) {
    let (mut batch, mut reported) = (Vec::new(), 0);
    loop {
        match WAITING.is_idle.load(Ordering::Relaxed) {
            true => std::thread::park(),
            false => std::thread::park_timeout(GATHER),
        }
        let flush = flushes.try_recv();
        WAITING.take(&mut batch);
        if !batch.is_empty() && io::stderr().write_all(&batch).is_ok() && dropped() > reported {
            reported = dropped();
            tracing::error!(total = reported, "log lines were dropped, as their reader is slow");
        }
        batch.clear();
        if let Ok(done) = flush {
            let _ = done.send(());
        }
    }
}

struct Formats {
    text: format::Format<Full>,
    json: format::Format<Json>,
}

impl<S, N> FormatEvent<S, N> for Formats
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        writer: format::Writer<'_>,
        event: &Event<'_>,
    ) -> std::fmt::Result {
        match IS_JSON.load(Ordering::Relaxed) {
            true => self.json.format_event(context, writer, event),
            false => self.text.format_event(context, writer, event),
        }
    }
}

struct Waiting {
    bytes: Mutex<Vec<u8>>,
    dropped: AtomicU64,
    /// Whether the writer found nothing, and must be woken. Changed only with `bytes` locked.
    is_idle: AtomicBool,
}

impl Waiting {
    const fn new() -> Self {
        Self {
            bytes: Mutex::new(Vec::new()),
            dropped: AtomicU64::new(0),
            is_idle: AtomicBool::new(false),
        }
    }

    fn take(&self, batch: &mut Vec<u8>) {
        let mut bytes = lock(&self.bytes);
        std::mem::swap(batch, &mut *bytes);
        self.is_idle.store(batch.is_empty(), Ordering::Relaxed);
    }

    /// Says whether the writer must be woken.
    fn push(&self, line: &[u8], room: usize) -> bool {
        let line = line.strip_suffix(b"\n").unwrap_or(line);
        let escaped = (!crate::print::is_printable_ascii(line)).then(|| escape(line));
        let line = escaped.as_ref().map_or(line, String::as_bytes);
        let mut bytes = lock(&self.bytes);
        if bytes.len() + line.len() < room {
            bytes.extend_from_slice(line);
            bytes.push(b'\n');
        } else {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
        self.is_idle.swap(false, Ordering::Relaxed)
    }
}

/// Leaves nothing that a terminal or a reader of lines would act on. In JSON these characters
/// can only be inside a string, where the escape means the same.
fn escape(line: &[u8]) -> String {
    let mut out = String::with_capacity(line.len());
    for c in String::from_utf8_lossy(line).chars() {
        match c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            true => out += &format!("\\u{:04x}", u32::from(c)),
            false => out.push(c),
        }
    }
    out
}

struct Buffer;

/// Takes one whole line in one write.
struct Line {
    room: usize,
    is_urgent: bool,
}

impl MakeWriter<'_> for Buffer {
    type Writer = Line;

    fn make_writer(&self) -> Line {
        Line { room: MAX_WAITING_BYTES, is_urgent: false }
    }

    fn make_writer_for(&self, line: &Metadata<'_>) -> Line {
        match line.target() == AUDIT {
            true => Line { room: MAX_WAITING_BYTES + AUDIT_RESERVE_BYTES, is_urgent: true },
            false => Line { room: MAX_WAITING_BYTES, is_urgent: *line.level() <= Level::WARN },
        }
    }
}

impl Write for Line {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let wakes = WAITING.push(line, self.room) || self.is_urgent;
        WRITER.get().filter(|_| wakes).into_iter().for_each(Thread::unpark);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_with_no_room_is_dropped_whole_and_counted() {
        let waiting = Waiting::new();
        for line in ["first\n", "too long\n", "end\n"] {
            waiting.push(line.as_bytes(), 10);
        }
        assert_eq!(*lock(&waiting.bytes), b"first\nend\n");
        assert_eq!(waiting.dropped.into_inner(), 1);
    }

    #[test]
    fn only_the_first_line_after_a_lull_wakes_the_writer() {
        let (waiting, mut batch) = (Waiting::new(), Vec::new());
        waiting.take(&mut batch);
        assert_eq!([(); 2].map(|()| waiting.push(b"a", 10)), [true, false]);
        waiting.take(&mut batch);
        assert!(!waiting.push(b"a", 10));
    }

    #[test]
    fn text_inside_a_line_starts_no_other() {
        let waiting = Waiting::new();
        waiting.push("é\r\n\u{85}\u{2028}\u{1b}[2J\n".as_bytes(), 100);
        assert_eq!(*lock(&waiting.bytes), "é\\u000d\\u000a\\u0085\\u2028\\u001b[2J\n".as_bytes());
    }
}
