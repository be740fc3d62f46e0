//! The child's loop.

use std::{
    any::Any,
    fs::File,
    io::{self, BufWriter, ErrorKind},
    os::fd::AsFd,
    panic,
    process::ExitCode,
};

use lcc_markdown::{Extracted, NoText, Selectors, Source};

use crate::{
    Failure, Limits,
    confinement::Confinement,
    failure::one_line,
    wire::{self, Metadata, Ready, Reply, Request, Setup},
};

type Extract = fn(&Source, &Selectors) -> Result<Extracted, NoText>;

/// Answers the parent over standard input and output, until the input ends.
pub fn serve() -> ExitCode {
    serve_with(lcc_markdown::extract)
}

/// Like [`serve`], with another function in place of [`lcc_markdown::extract`].
pub fn serve_with(extract: Extract) -> ExitCode {
    match answer_requests(extract) {
        Err(error) if error.kind() != ErrorKind::UnexpectedEof => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

fn answer_requests(extract: Extract) -> io::Result<()> {
    let mut input = io::stdin().lock();
    // `Stdout` itself would make a system call of each message's last line.
    let mut output = BufWriter::new(File::from(io::stdout().as_fd().try_clone_to_owned()?));

    let (Setup { priority, limits }, _) = wire::receive(&mut input, 0)?;
    let confinement = Confinement::enter(priority, limits.memory)?;
    wire::send(&mut output, &Ready { version: lcc_markdown::VERSION }, &[])?;

    loop {
        let (request, bytes): (Request, _) = wire::receive(&mut input, limits.memory)?;
        confinement.allow_cpu_seconds(limits.cpu_seconds_for(request.format))?;
        let result = panic::catch_unwind(|| answer(extract, &request, &bytes, &limits))
            .unwrap_or_else(|payload| Err(Failure::Crashed { cause: panic_message(&*payload) }));

        let crashed = matches!(result, Err(Failure::Crashed { .. }));
        let worn_out = crashed || confinement.has_grown_large(bytes.len());
        let (outcome, markdown) = match result {
            Ok(Extracted { markdown, title, language }) => {
                (Ok(Metadata { title, language }), markdown)
            }
            Err(failure) => (Err(failure), String::new()),
        };
        wire::send(&mut output, &Reply { outcome, worn_out }, markdown.as_bytes())?;
    }
}

fn answer(
    extract: Extract,
    request: &Request,
    bytes: &[u8],
    limits: &Limits,
) -> Result<Extracted, Failure> {
    let selectors = Selectors::parse(request.select.as_deref(), request.ignore.as_deref())
        .map_err(|error| Failure::BadSelector(error.to_string()))?;
    let source = Source {
        bytes,
        format: request.format,
        url: request.url.as_ref(),
        charset: request.charset.as_deref(),
        language: request.language.as_deref(),
    };
    let extracted = extract(&source, &selectors)?;
    if extracted.markdown.len() as u64 > limits.markdown {
        return Err(Failure::TooLong { limit: limits.markdown });
    }
    Ok(extracted)
}

fn panic_message(payload: &(dyn Any + Send)) -> String {
    let formatted = payload.downcast_ref::<String>().map(String::as_str);
    one_line(formatted.or(payload.downcast_ref::<&str>().copied()).unwrap_or("a panic"))
}
