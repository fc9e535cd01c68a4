//! Results go to standard output, and whatever is said about them to standard error.

use std::io::{self, BufWriter, ErrorKind, Write};

use serde::Serialize;

use super::tables;
use crate::error::{Error, Reason, Result};
use crate::input::printable;
use crate::report::Report;

#[derive(clap::Args)]
pub struct Output {
    /// How to print the result
    #[arg(short, long, value_name = "FORMAT", default_value = "table")]
    output: Style,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Style {
    Table,
    Json,
    Yaml,
}

impl Output {
    /// Prints a report, and returns its exit code.
    pub fn report(&self, report: &Report) -> Result<u8> {
        let printed = self.print(report, |out| tables::report(out, report));
        // With standard error gone there is nobody left to tell, and the exit code still speaks.
        tables::remarks(&mut io::stderr().lock(), report).ok();
        if report.error.is_none() {
            printed?;
        }
        Ok(report.exit_code())
    }

    pub fn print(&self, value: &impl Serialize, table: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        let written = match self.output {
            Style::Table => table(&mut out),
            Style::Json => json(&mut out, value),
            Style::Yaml => {
                serde_saphyr::to_string(value).map_err(io::Error::other).and_then(|yaml| write!(out, "{yaml}"))
            }
        };
        match written.and_then(|()| out.flush()) {
            // A reader such as `head` may leave once it has seen enough.
            Err(error) if error.kind() != ErrorKind::BrokenPipe => {
                Err(Error::new(Reason::Failed, format!("cannot write the result: {error}")))
            }
            _ => Ok(()),
        }
    }
}

/// JSON escapes only the first 32 control characters by itself.
fn json(out: &mut dyn Write, value: &impl Serialize) -> io::Result<()> {
    for line in serde_json::to_string_pretty(value)?.lines() {
        if printable(line) == line {
            writeln!(out, "{line}")?;
            continue;
        }
        for c in line.chars() {
            if c.is_ascii_graphic() || c == ' ' {
                write!(out, "{c}")?;
            } else {
                c.encode_utf16(&mut [0; 2]).iter().try_for_each(|unit| write!(out, "\\u{unit:04x}"))?;
            }
        }
        writeln!(out)?;
    }
    Ok(())
}
